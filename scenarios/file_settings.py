"""The keys of `[files."NAME"]`, which settle what a table leaves open."""

from typing import Literal

from scenarios.setting_types import Name, Table

Encoding = Literal[
    "cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "cp437", "mac_roman",
    "gb18030", "big5", "cp932", "cp949",
]  # fmt: skip


class FileHints(Table):
    encoding: Encoding | None = None
    sheet: Name | None = None
    decimal: Literal[".", ","] | None = None
