"""Installs a conda-forge package with rattler, conda's own library. Arguments: package, folder."""

import asyncio
import sys

from rattler import VirtualPackage, install, solve


async def main(spec, folder):
    records = await solve(["conda-forge"], [spec], virtual_packages=VirtualPackage.detect())
    await install(records, target_prefix=folder, show_progress=False)


asyncio.run(main(*sys.argv[1:]))
