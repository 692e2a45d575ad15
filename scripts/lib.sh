# shellcheck shell=bash
# What the scripts share: the project's root, and the installing of what is missing.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit 1
python_env=$PWD/target/python
node_env=$PWD/target/node

# need COMMAND:PACKAGE...: installs the Debian package of each command that is missing.
need() {
    local pair missing=()
    for pair in "$@"; do
        have "${pair%%:*}" || missing+=("${pair#*:}")
    done
    ((${#missing[@]})) || return 0
    local as_root=()
    ((EUID == 0)) || as_root=(sudo)
    if ! command -v apt-get >/dev/null || ! command -v "${as_root[0]:-env}" >/dev/null; then
        echo "Please install these (named as Debian names them), and run this again: ${missing[*]}" >&2
        exit 1
    fi
    echo "Installing what is missing: ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

have() {
    case $1 in
        initdb) compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || command -v initdb >/dev/null ;;
        venv) python3 -c 'import ensurepip' 2>/dev/null ;;
        /*) compgen -G "$1" >/dev/null ;;
        *) PATH=$PATH:/usr/sbin command -v "$1" >/dev/null ;;
    esac
}

need_build_tools() {
    command -v cargo >/dev/null || { echo "Please install Rust 1.95 or later first, with rustup." >&2; exit 1; }
    need cc:build-essential make:make initdb:postgresql curl:curl openssl:openssl
}

# The JavaScript tools: a linter, a type checker, and the accessibility rules that judge our pages.
need_node_tools() {
    local wanted=tests/judges/package.json
    cmp -s "$wanted" "$node_env/installed.json" && return 0
    need npm:npm
    echo "Installing the packages of $wanted into $node_env" >&2
    mkdir -p "$node_env"
    cp "$wanted" "$node_env/package.json"
    npm install --prefix "$node_env" --silent --no-audit --no-fund --no-package-lock --ignore-scripts
    cp "$wanted" "$node_env/installed.json"
}

# The Python programs that judge our output, in an environment of their own.
need_python_judges() {
    local wanted=tests/judges/requirements.txt
    cmp -s "$wanted" "$python_env/requirements.txt" && return 0
    need venv:python3-venv
    echo "Installing the Python packages of $wanted into $python_env" >&2
    python3 -m venv "$python_env"
    "$python_env/bin/pip" install --quiet --requirement "$wanted"
    cp "$wanted" "$python_env/requirements.txt"
}
