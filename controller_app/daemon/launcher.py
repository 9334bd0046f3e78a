"""What `fatewise run` does in place of ryu-manager: load the apps, start them, and wait."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from itertools import takewhile
from typing import Any

import eventlet

from controller_app.daemon.config import Config
from controller_app.errors import FatewiseError, InputError
from controller_app.openflow import framework
from controller_app.user_code import explain, file_of

FATEWISE_APP = "controller_app.app"


def launch(config: Config, reload: Callable[[], Config]) -> None:
    """Run Fatewise and the user's apps. Fatewise's app ends the process when it stops."""
    startup, manager = config.startup, framework.app_manager.AppManager.get_instance()
    others = [name for name in dict.fromkeys(startup.apps) if name != FATEWISE_APP]
    if others:  # as under a launcher: their sleeps and sockets block nobody, and their log shows
        logging.disable()  # its search for locks trips over pydantic's classes, and says so
        eventlet.monkey_patch()
        logging.disable(logging.NOTSET)
        logging.getLogger().setLevel(logging.INFO)
        logging.getLogger(framework.app_manager.__name__).setLevel(logging.WARNING)
    for name in (FATEWISE_APP, *others):
        _load(manager, name)
    for name, count in Counter(app.__name__ for app in manager.applications_cls.values()).items():
        if count > 1:
            raise InputError(f"--app: two apps have a class named {name}. Rename one of them.")
    contexts = manager.create_contexts()
    if has_web_server(contexts):
        for option, value in zip(("wsapi_host", "wsapi_port"), startup.app_http, strict=True):
            framework.connections.CONF.set_override(option, value)
    fatewise = manager.applications_cls.pop(FATEWISE_APP)
    manager.instantiate(fatewise, config=config, reload=reload, **contexts)
    try:
        with _blaming(*others):
            threads = manager.instantiate_apps(**contexts)
        if has_web_server(contexts):
            framework.hub.spawn(_web_server(manager, config))
        framework.hub.joinall(threads)
    finally:
        manager.close()


def launch_alone(arguments: Sequence[str]) -> None:
    """Run only these apps. The arguments from the first option on are the framework's."""
    apps = [*takewhile(lambda word: not word.startswith("-"), arguments)]
    manager = framework.app_manager.AppManager.get_instance()
    import_module(f"{framework.PACKAGE}.topology.switches")  # which has --observe-links
    framework.connections.CONF(args=arguments[len(apps) :], project=framework.PACKAGE)
    for name in apps:
        _load(manager, name, option="")
    with _blaming(*apps, option=""):
        threads = manager.instantiate_apps(**(contexts := manager.create_contexts()))
    if has_web_server(contexts):
        framework.hub.spawn(import_module("ryu.app.wsgi").start_service(manager))
    framework.hub.joinall(threads)


def has_web_server(contexts: dict[str, Any]) -> bool:
    """Whether some app wants Ryu's web server. os-ken has none."""
    return any(type(context).__name__ == "WSGIApplication" for context in contexts.values())


def _load(manager: Any, name: str, option: str = "--app ") -> None:
    if not ((file := file_of(name)) and file.is_file()):
        raise InputError(f"{option}{name}: no such file or module.")
    with _blaming(name, option=option):
        compile(file.read_bytes(), file, "exec")  # the framework would hide a syntax error
        manager.load_apps([name])
    if name not in manager.applications_cls:
        raise InputError(
            f"{option}{name}: it defines no subclass of {framework.RyuApp.__name__}. "
            f"If it is not written for {framework.NAME}, change --framework."
        )


def _web_server(manager: Any, config: Config) -> Any:
    try:
        return import_module("ryu.app.wsgi").start_service(manager)
    except OSError as error:
        cause = f"cannot listen on {config.startup.app_http}: {error.strerror}"
        raise FatewiseError(f"{cause}. Change --app-http.") from None


@contextmanager
def _blaming(*names: str, option: str = "--app ") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if names in ((), (FATEWISE_APP,)):
            raise
        causes = {explain(error, name): name for name in names}
        cause = max(causes, key=len)  # the one with a line number
        raise InputError(f"{option}{causes[cause]}: {cause}.") from None
