"""The binary and JSON files of watches and chest straps."""
