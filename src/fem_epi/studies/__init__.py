"""The entry points: each solves one kind of question and writes its folder of results."""
