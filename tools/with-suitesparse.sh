#!/bin/sh
# Run a command once the SuiteSparse headers, which enterprise's scikit-sparse compiles against,
# are in place. Install them where that needs no password; otherwise say how.
set -eu

find_headers() {
    for prefix in "${CONDA_PREFIX:-/usr}" /usr /usr/local /opt/homebrew; do
        for folder in "$prefix/include/suitesparse" "$prefix/include"; do
            if [ -f "$folder/cholmod.h" ]; then
                export SUITESPARSE_INCLUDE_DIR="$folder" SUITESPARSE_LIBRARY_DIR="$prefix/lib"
                return 0
            fi
        done
    done
    return 1
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@"; fi
}

install_headers() {
    if command -v apt-get >/dev/null; then
        as_root apt-get update -qq &&
            as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq libsuitesparse-dev gcc
    elif command -v dnf >/dev/null; then
        as_root dnf install -y suitesparse-devel gcc
    elif command -v brew >/dev/null; then
        brew install suite-sparse
    else
        return 1
    fi
}

if [ -z "${SUITESPARSE_INCLUDE_DIR:-}" ] && ! find_headers && ! { install_headers && find_headers; }; then
    cat >&2 <<'MESSAGE'
enterprise needs a C compiler and the SuiteSparse headers. Install them, then run make again:
  Debian, Ubuntu   sudo apt-get install libsuitesparse-dev gcc python3-dev
  Fedora           sudo dnf install suitesparse-devel gcc python3-devel
  macOS            brew install suite-sparse
  conda            conda install -c conda-forge suitesparse c-compiler
If they are elsewhere, set SUITESPARSE_INCLUDE_DIR and SUITESPARSE_LIBRARY_DIR.
MESSAGE
    exit 1
fi
exec "$@"
