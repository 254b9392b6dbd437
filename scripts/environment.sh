# Sourced by the other scripts. Installs the checkout into a virtual environment of its own, once,
# and puts that first on PATH. PYTHON chooses the interpreter.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# A sourced ROS and the rclpy wheels must never meet, so each gets its own environment.
if [ -n "${ROS_DISTRO:-}" ]; then
    venv=$root/.venv-$ROS_DISTRO
    venv_options=--system-site-packages # rclpy is built against the system's numpy
else
    venv=$root/.venv
    venv_options=
fi

# Usage: install_project EXTRAS
install_project() {
    local python=${PYTHON:-python3} stamp=$venv/installed-$1
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
        echo "irl_ros needs Python 3.10 or newer. Name one: PYTHON=python3.12 $0" >&2
        exit 2
    fi
    if [ ! -x "$venv/bin/pip" ] && ! "$python" -m venv $venv_options "$venv"; then
        echo "Cannot make $venv. On Ubuntu, first run: sudo apt install python3-venv" >&2
        exit 2
    fi
    if ! cmp -s "$root/setup.py" "$stamp"; then
        echo "Installing into $venv. This takes a minute or two, once." >&2
        # Ubuntu 22.04's pip builds with the system's old setuptools, which misplaces the commands.
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "pip>=23"
        if ! pip_install "$1"; then
            # Their platform tag cannot say everything: they also need glibc 2.28, for one.
            echo "That failed. Trying again without the rclpy wheels." >&2
            pip_install "$(sed -E 's/all|demo/bags,formats,mpc,plots/' <<<"$1")"
        else
            cp "$root/setup.py" "$stamp"
        fi
    fi
    export PATH=$venv/bin:$PATH
}

pip_install() {
    local keep=()
    if [ -n "${ROS_DISTRO:-}" ]; then
        # Hold numpy where it is, or a newer one would hide the one that ROS was built against.
        keep=($("$venv/bin/python" -c 'import numpy; print("numpy==" + numpy.__version__)' || true))
    fi
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        --editable "$root[$1]" ${keep[@]+"${keep[@]}"}
}
