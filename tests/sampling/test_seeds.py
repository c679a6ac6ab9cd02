import pytest

from fakepta_gwb.sampling.seeds import Seed


@pytest.mark.parametrize("first", [0, 12345, 2**32 - 7, 2**32 - 3])
def test_a_batch_of_generators_is_numpys_one_by_one(first):
    seed = Seed(2**70 + 1).named("a", "b").skipping(first)
    singly = [seed.skipping(i).generator().random() for i in range(6)]
    assert [generator.random() for generator in seed.generators(6)] == singly
