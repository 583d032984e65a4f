"""The files of FTP traffic, and their user-perceived throughput (UPT)."""

import pandas as pd

from rissim.results.result import Result


def is_ftp(run: Result) -> bool:
    return run.scenario.traffic.model == "ftp"


def file_statistics(files: pd.DataFrame, groups: pd.Series, index: pd.Index) -> pd.DataFrame:
    """`files` and `upt_mean_bps` of each group in `index`. A group with no file has no mean."""
    upt_bps = files.throughput_bps.groupby(groups)
    columns = {
        "files": upt_bps.size().reindex(index, fill_value=0),
        "upt_mean_bps": upt_bps.mean().reindex(index),
    }
    return pd.DataFrame(columns, index)
