"""Calls user code: functions, external programs, jitted code and GPU kernels."""
