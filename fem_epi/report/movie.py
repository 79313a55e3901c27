"""Pictures joined into a GIF, or by ffmpeg into an MP4."""

import subprocess
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from fem_epi.results.files import replacing
from fem_epi.results.settings import ffmpeg

SECONDS = 10  # that a film lasts, unless it has few frames
LONGEST_FRAME = 0.4  # seconds
LAST_FRAME = 2.0


def write_movie(path: Path, frames: Iterable[Image.Image], shares: list[float]) -> None:
    """Write a .gif or an .mp4, in which each frame but the last takes its share of the time."""
    length = min(SECONDS, LONGEST_FRAME * len(shares))
    # Browsers slow down a frame that is shorter than a fiftieth of a second.
    seconds = [*(max(round(length * share, 2), 0.02) for share in shares), LAST_FRAME]
    with replacing(path) as draft:
        (_write_gif if path.suffix == ".gif" else _write_mp4)(draft, frames, seconds)


def _write_gif(path: Path, frames: Iterable[Image.Image], seconds: list[float]) -> None:
    # Every frame shows the whole colour bar, so the first one's colours serve for all, and nothing flickers.
    frames = iter(frames)
    opening = next(frames)
    colours = opening.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2000)
    palette = np.reshape(colours.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) > 243] = 255  # Pillow matches colours coarsely, and would tint the page
    colours.putpalette(palette.ravel().tolist())
    first, *rest = (
        frame.quantize(palette=colours, dither=Image.Dither.NONE) for frame in chain([opening], frames)
    )
    durations = [round(1000 * time) for time in seconds]
    first.save(path, "GIF", save_all=True, append_images=rest, duration=durations, loop=0, optimize=False)


def _write_mp4(path: Path, frames: Iterable[Image.Image], seconds: list[float]) -> None:
    with TemporaryDirectory() as scratch:
        script = ""
        for number, (frame, time) in enumerate(zip(frames, seconds, strict=True)):
            frame.save(Path(scratch, f"{number}.png"), compress_level=1)
            script += f"file {number}.png\nduration {time}\n"
        # The last duration counts only if a frame follows it.
        Path(scratch, "frames.txt").write_text(f"{script}file {len(seconds) - 1}.png\n")
        reading = ["-nostdin", "-loglevel", "error", "-f", "concat", "-i", "frames.txt"]
        writing = ["-r", "25", "-pix_fmt", "yuv420p", "-y", f"file:{path.absolute()}"]
        done = subprocess.run([ffmpeg(), *reading, *writing], cwd=scratch, capture_output=True, text=True)
    if done.returncode:
        raise OSError(
            f'ffmpeg could not write the film: {done.stderr[-300:].strip()} Use output.film = "gif".'
        )
