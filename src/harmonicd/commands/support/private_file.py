"""Creates a file that only its owner can open, with no moment in which others can."""

import os
import sys
from pathlib import Path

if sys.platform != "win32":

    def create_private(path: Path) -> int:
        """Create the file, which must not exist yet, and return a descriptor for writing."""
        return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)

else:
    # Windows ignores that mode, and gives a file the permissions of its folder.
    import ctypes
    import msvcrt
    from ctypes import byref, c_void_p, wintypes

    _CURRENT_TOKEN, _TOKEN_USER = wintypes.HANDLE(-4), 1
    _GENERIC_WRITE, _CREATE_NEW, _NORMAL = wintypes.DWORD(0x40000000), 1, 0x80
    _advapi = ctypes.WinDLL("advapi32", use_last_error=True)
    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateFileW.restype = ctypes.c_ssize_t

    class _SecurityAttributes(ctypes.Structure):
        _fields_ = (("size", wintypes.DWORD), ("descriptor", c_void_p), ("inherit", wintypes.BOOL))

    def _check(succeeded: object) -> None:
        if not succeeded:
            raise ctypes.WinError(ctypes.get_last_error())

    def _user() -> str:
        """The security identifier of this process's user, as text."""
        user, size, text = (c_void_p * 32)(), wintypes.DWORD(), wintypes.LPWSTR()
        capacity = ctypes.sizeof(user)
        _check(
            _advapi.GetTokenInformation(_CURRENT_TOKEN, _TOKEN_USER, user, capacity, byref(size))
        )
        _check(_advapi.ConvertSidToStringSidW(c_void_p(user[0]), byref(text)))
        identifier = text.value or ""
        _kernel.LocalFree(text)
        return identifier

    def create_private(path: Path) -> int:
        """Create the file, which must not exist yet, and return a descriptor for writing."""
        # The user owns it and has all access, and nothing is inherited (P).
        rules, descriptor = "O:{0}D:P(A;;FA;;;{0})".format(_user()), c_void_p()
        convert = _advapi.ConvertStringSecurityDescriptorToSecurityDescriptorW
        _check(convert(rules, 1, byref(descriptor), None))
        try:
            security = _SecurityAttributes(ctypes.sizeof(_SecurityAttributes), descriptor, False)
            handle = _kernel.CreateFileW(
                str(path), _GENERIC_WRITE, 0, byref(security), _CREATE_NEW, _NORMAL, None
            )
            _check(handle != -1)
        finally:
            _kernel.LocalFree(descriptor)
        return msvcrt.open_osfhandle(handle, os.O_WRONLY)
