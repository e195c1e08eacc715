import pkgutil

from breathtalk import commands
from breathtalk.cli import COMMANDS_BY_TASK
from breathtalk.reference import commands_page, python_page


def test_the_manual_is_current(pytestconfig):
    assert (pytestconfig.rootpath / "docs/commands.md").read_text("utf-8") == commands_page()
    assert (pytestconfig.rootpath / "docs/python.md").read_text("utf-8") == python_page()


def test_the_help_has_every_command_under_a_task_and_gives_no_flag_a_type(cli):
    modules = {module.name for module in pkgutil.iter_modules(commands.__path__) if module.name[0] != "_"}
    assert {name for names in COMMANDS_BY_TASK.values() for name in names} == modules
    assert all(f"{task}:" in cli("--help")[1] for task in COMMANDS_BY_TASK)
    for name in modules:
        status, text, _ = cli(name, "--help")
        assert status == 0 and "<bool>" not in text and "; else" not in text
