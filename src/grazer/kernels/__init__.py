"""Compiled loops on plain arrays. They check nothing and do no I/O."""
