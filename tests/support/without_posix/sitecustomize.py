"""On PYTHONPATH, this shows dynotune's own modules a standard library that lacks what Windows lacks.

Other libraries keep the real one, without which they could not run here.
"""

import asyncio
import builtins
import sys
import warnings

OURS = ("controller", "drivers", "dynotune", "policies", "simulators")
NO_MODULES = "fcntl grp posix pty pwd readline resource syslog termios tty"
NO_NAMES = {
    "asyncio": "open_unix_connection start_unix_server",
    "os": "O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK chown fchmod fork getegid geteuid getgid getloadavg "
    "getpgid getuid killpg mkfifo nice openpty sched_getaffinity set_blocking setpgid setpriority setsid "
    "statvfs sync sysconf ttyname uname",
    "select": "epoll poll",
    "signal": "SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGTSTP SIGUSR1 SIGUSR2 "
    "SIGWINCH alarm pause pthread_kill pthread_sigmask setitimer",
    "socket": "AF_CAN AF_UNIX MSG_DONTWAIT SO_PEERCRED SO_REUSEPORT TCP_QUICKACK",
    "sys": "",
    "time": "clock_gettime tzset",
}
CHANGED = {("os", "name"): "nt", ("sys", "platform"): "win32"}


class Reduced:
    def __init__(self, module):
        vars(self)["_module"] = module

    def __getattr__(self, name):
        if name in NO_NAMES[self._module.__name__].split():
            raise AttributeError(f"Windows has no {self._module.__name__}.{name}")
        return CHANGED.get((self._module.__name__, name)) or getattr(self._module, name)

    def __setattr__(self, name, value):
        setattr(self._module, name, value)


def reduced_import(name, globals=None, locals=None, fromlist=(), level=0, *, real=builtins.__import__):
    ours = getattr((globals or {}).get("__spec__"), "name", "").partition(".")[0] in OURS
    # Compiled code imports in the name of whoever called it, but with a list.
    ours = ours and not isinstance(fromlist, list)
    if ours and name in NO_MODULES.split():
        raise ModuleNotFoundError(f"Windows has no {name}")
    module = real(name, globals, locals, fromlist, level)
    return Reduced(module) if ours and name in NO_NAMES else module


builtins.__import__ = reduced_import
# The selector loop of Windows has neither.
asyncio.SelectorEventLoop.add_signal_handler = asyncio.AbstractEventLoop.add_signal_handler
asyncio.SelectorEventLoop.subprocess_exec = asyncio.AbstractEventLoop.subprocess_exec
assert sys.flags.warn_default_encoding
warnings.filterwarnings("error", category=EncodingWarning, module="|".join(OURS))
