"""Builds the one extension, against the stable ABI, so that a wheel serves Python 3.11 and later."""

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension("spinfeed._ring", ["spinfeed/_ring.c"], depends=["spinfeed/spinfeed.h"], py_limited_api=True)
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
