"""The watch on a data folder, against the real kernel, with each back end."""

import shutil
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
import trio

from overlayd.podindex.sources import changes
from tests.support.network import until

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs inotify")


class Watch:
    def __init__(self, root):
        self.root, self.seen, self.losses, self.ended = root, set(), 0, False

    async def run(self, task_status):
        await changes.watch_folder(self.root, self.seen.update, self.lose, task_status=task_status)
        self.ended = True

    def lose(self):
        self.losses += 1

    async def reports(self, path):
        await until(lambda: Path(path) in self.seen)

    async def notices_a_write_to(self, path):
        (self.root / path).write_text("knee")
        await self.reports(path)


@asynccontextmanager
async def watching(root):
    async with trio.open_nursery() as nursery:
        await nursery.start((watch := Watch(root)).run)
        yield watch
        nursery.cancel_scope.cancel()


@pytest.fixture
def root(tmp_path):
    for folder in ("ada/notes/2024", "ada/overlayd-index", ".internal/locks"):
        (tmp_path / "data" / folder).mkdir(parents=True)
    (tmp_path / "data/ada/old.txt").write_text("hip")
    return (tmp_path / "data").resolve()


@pytest.mark.parametrize("inotify", [pytest.param(True, marks=linux), False])
async def test_changes_are_reported_but_not_reads_or_index_files(root, monkeypatch, inotify):
    monkeypatch.setattr(changes, "_HAS_INOTIFY", inotify)
    async with watching(root) as watch:
        (root / "ada/old.txt").read_text()
        (root / "ada/overlayd-index/manifest.gz").write_text("")
        (root / ".internal/locks/a").write_text("")
        await watch.notices_a_write_to("ada/notes/2024/visit.txt")
        await watch.notices_a_write_to("ada/overlayd-index/settings.json")
        files = {path.name for path in watch.seen if not (root / path).is_dir()}
        assert files == {"visit.txt", "settings.json"}
        (root / "ada/old.txt").unlink()
        await watch.reports("ada/old.txt")


@linux
async def test_folders_are_followed_as_they_are_made_moved_and_taken_away(root, tmp_path):
    async with watching(root) as watch:
        (root / "bob/a/b").mkdir(parents=True)
        await watch.reports("bob")
        await watch.notices_a_write_to("bob/a/b/new.txt")

        (root / "ada/notes").rename(root / "bob/theirs")
        await watch.reports("ada/notes")
        await watch.reports("bob/theirs")
        await watch.notices_a_write_to("bob/theirs/2024/moved.txt")

        (root / "bob/theirs").rename(tmp_path / "outside")
        (root / "bob/link").symlink_to(tmp_path / "outside")
        await watch.reports("bob/link")
        (tmp_path / "outside/2024/unseen.txt").write_text("")
        await watch.notices_a_write_to("bob/last.txt")
        assert "unseen.txt" not in {path.name for path in watch.seen}
        assert watch.losses == 0


@linux
async def test_events_that_the_kernel_drops_are_reported_as_a_loss(root):
    room = int(Path("/proc/sys/fs/inotify/max_queued_events").read_text())
    if room > 100_000:
        pytest.skip("this kernel's queue takes too long to fill")
    files = [root / "ada/old.txt", root / "ada/other.txt"]
    async with watching(root) as watch:
        for number in range(room + 1):  # Two by turns, since the kernel merges repeats.
            files[number % 2].touch()
        (root / "late").mkdir()
        await until(lambda: watch.losses)
        await watch.notices_a_write_to("late/visit.txt")


@linux
async def test_the_watch_ends_when_its_folder_goes(root):
    async with watching(root) as watch:
        shutil.rmtree(root)
        await until(lambda: watch.ended)
    async with watching(root) as watch:
        await until(lambda: watch.ended)


@linux
async def test_a_folder_put_in_the_data_folders_place_is_watched(root, tmp_path):
    (tmp_path / "restored/bob").mkdir(parents=True)
    async with watching(root) as watch:
        root.rename(tmp_path / "old")
        (tmp_path / "restored").rename(root)
        await until(lambda: watch.losses)
        await watch.notices_a_write_to("bob/visit.txt")
