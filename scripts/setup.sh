# Sourced by the other scripts: makes a virtual environment and installs this checkout into it.
root=$(cd "$(dirname "$0")/.." && pwd)
venv=${BESSMAT_VENV:-$root/.venv}

# install EXTRAS: does nothing if they are already there and pyproject.toml has not changed.
install() {
    stamp="$venv/installed-${1:-base}"
    cmp -s "$root/pyproject.toml" "$stamp" && return
    echo "Installing bessmat into $venv" >&2
    [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check --editable "$root${1:+[$1]}" >&2
    cp "$root/pyproject.toml" "$stamp"
}
