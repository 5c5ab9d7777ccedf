# Sourced by the other scripts. `use_venv FOLDER EXTRAS` installs this checkout into a virtual environment,
# the first time and whenever pyproject.toml has changed, and sets $bin to its folder of programs.
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"

find_python() {
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "chunkcpm needs Python 3.11 or later: install it, or name it as PYTHON=..." >&2
    return 1
}

use_venv() {
    local folder="$root/$1" extras="$2" python
    bin="$folder/bin"
    if ! cmp -s "$root/pyproject.toml" "$folder/installed$extras.toml"; then
        python="$(find_python)"
        echo "Installing chunkcpm$extras into $1 ..." >&2
        "$python" -m venv "$folder"
        "$bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root$extras" >&2
        cp "$root/pyproject.toml" "$folder/installed$extras.toml"
    fi
    # pip makes no bytecode for an editable install, and Python may be told not to.
    "$bin/python" -m compileall -qq "$root/chunkcpm" || true
}
