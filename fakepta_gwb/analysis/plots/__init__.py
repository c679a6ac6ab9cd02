"""Pictures of arrays, mocks, statistics and forecasts."""
