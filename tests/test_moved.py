import importlib

from wideberth._moved import NEW_HOMES


def test_a_moved_module_imports_from_where_it_was():
    for old, new in NEW_HOMES.items():
        assert importlib.import_module(f"wideberth.{old}") is importlib.import_module(f"wideberth.{new}")
