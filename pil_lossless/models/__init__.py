"""The models behind `balanced` and `max`, each for one kind of content."""
