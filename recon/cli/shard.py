"""`recon shard`."""

from pathlib import Path
from typing import Annotated

import typer

from recon.cli.common import with_options
from recon.options.sketch import ShardOptions


@with_options(ShardOptions)
def command(
    file: Annotated[Path, typer.Argument(help="A sketch, or k-space in any format that `recon mri` reads.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The folder for the shards.")],
    options: ShardOptions,
) -> None:
    """Cut a file into shards of consecutive frames, for `recon federate`. Coil maps go with every shard."""
    from recon.pipelines.federated.cutting import cut_into_shards

    for path, frames in cut_into_shards(file, output, options):
        print(f"{'Wrote':<10}{path} (frames {frames.start + 1} to {frames.stop})")
