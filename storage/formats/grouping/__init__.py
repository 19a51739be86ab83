"""From a listing to records. Names decide, and a file is looked into only where its name cannot."""

from beatlake.storage.formats.grouping.records import group_files, reference_path

__all__ = ["group_files", "reference_path"]
