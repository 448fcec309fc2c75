"""The hook that PyInstaller finds through our entry point."""


def hook_folders() -> list[str]:
    return [*__path__]
