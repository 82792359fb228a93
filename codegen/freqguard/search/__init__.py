"""From a case's modes to proved guards, and how tight they are."""
