import json
import subprocess

import numpy as np

from support.groups import factor_moves
from support.services import TICKWATCH


def test_daily_closes_and_a_file_of_sectors_need_no_settings(tmp_path):
    moves = factor_moves(300, 5)
    moves[-1, :4] -= 0.05
    days = np.datetime64("2020-01-01") + np.arange(300)
    closes = (100 * np.exp(moves.cumsum(axis=0))).round(3).astype(str)
    rows = (",".join([str(day), *row]) for day, row in zip(days, closes, strict=True))
    (tmp_path / "closes.csv").write_text("\n".join(["date,A,B,C,D,E", *rows]))
    (tmp_path / "sectors.csv").write_text("symbol,sector\nA,oil\nB,oil\nC,oil\nD,oil\nE,banks\n")
    command = [TICKWATCH, "replay", "closes.csv", "--groups", "sectors.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    last = json.loads(done.stdout.splitlines()[-1])
    assert (last["kind"], last["symbol"], last["ts"][:10]) == ("market_move", "oil", str(days[-1]))
    assert sorted(last["members"]) == ["A", "B", "C", "D"]
    assert "fewer than 3 members: group 'banks'" in done.stderr
