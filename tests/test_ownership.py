"""No stage of the controller, and no module of the daemon, writes to another's fields."""

import ast
from collections import defaultdict
from pathlib import Path

import controller_app

SOURCE = Path(controller_app.__file__).parent
CHANGING = {"add", "append", "clear", "discard", "extend", "pop", "popleft", "remove"}
CHANGING |= {"setdefault", "update"}
#: They set up the framework, the web server and the planner's process, and write to those.
ADAPTERS = {
    f"daemon/{name}.py"
    for name in ("hosting", "http_server", "launcher", "lone_app", "planner_main")
}
#: The reservations' placer is theirs, though `routing/` defines it.
OWNED = {"self.placer"}


def is_self(node):
    return isinstance(node, ast.Name) and node.id == "self"


def written(tree):
    """Each `object.field` that is assigned to, or whose items are changed."""
    for node in ast.walk(tree):
        target = None
        if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
            target = node
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", None) in CHANGING:
            target = node.func.value
        while isinstance(target, ast.Subscript):
            target = target.value
        if isinstance(target, ast.Attribute):
            yield target


def foreign_writes(texts):
    """The writes to a field that no class in these modules has."""
    trees = {name: ast.parse(text) for name, text in texts.items()}
    own = set()
    for tree in trees.values():
        own |= {target.attr for target in written(tree) if is_self(target.value)}
        for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
            own |= {line.target.id for line in kind.body if isinstance(line, ast.AnnAssign)}
    return [
        f"{name}:{target.lineno}: {ast.unparse(target)}"
        for name, tree in trees.items()
        for target in written(tree)
        if target.attr not in own and ast.unparse(target.value) not in OWNED
    ]


def test_each_stage_writes_only_its_own_fields():
    stages = defaultdict(dict)
    for path in [*SOURCE.glob("control/**/*.py"), *SOURCE.glob("daemon/*.py")]:
        if (name := path.relative_to(SOURCE)).as_posix() not in ADAPTERS:
            stages[name.parts[:2]][name] = path.read_text()
    assert len(stages) > 15
    assert [write for texts in stages.values() for write in foreign_writes(texts)] == []


def test_the_check_finds_each_kind_of_write():
    text = """
class Stage:
    def tick(self, earlier, record):
        self.own = record.own = earlier.plain = 1
        self._earlier.augmented |= {1}
        earlier.items[1] = earlier.called.add(1)
        del earlier.deleted[1]
"""
    found = {write.rpartition(".")[2] for write in foreign_writes({"stage": text})}
    assert found == {"plain", "augmented", "items", "called", "deleted"}
