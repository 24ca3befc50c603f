"""The windows of time over which concentration is averaged."""

import numpy as np

from surrogate.study.schema import Spec

WINDOWS_PER_RELEASE = 15
SHORTEST, LONGEST = 0.5, 240.0  # s
# A cloud stretches along the wind, so that it takes about a tenth of its age to pass a point.
AGE_SHARE = 0.04
INSTANT_SHARE = 0.05  # of an output time: the longest window whose mean stands for the concentration then


def windows(scenario: Spec, spans: list[tuple[float, float]], times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edges of the windows, and the length that each would have had if no event had cut it short.

    `spans` are the start and duration of each release. Windows end at every output time and change of weather.
    """
    end = float(times[-1])
    instants = times * (1 - INSTANT_SHARE) if scenario.output and scenario.output.times else []
    events = np.unique(
        [*times, *instants, *(period.start for period in scenario.weather), *(start for start, _ in spans)]
    )
    edges, lengths = [0.0], []
    while (now := edges[-1]) < end:
        wanted = [
            max(
                float(np.clip(min(duration, end) / WINDOWS_PER_RELEASE, SHORTEST, max(LONGEST, end / 100))),
                AGE_SHARE * (now - start - duration),
            )
            for start, duration in spans
            if start <= now
        ]
        length, event = min(wanted, default=end), float(events[events > now][0])
        parts = max(round((event - now) / length), 1)
        edges.append(event if parts == 1 else now + (event - now) / parts)
        lengths.append(length)
    return np.array(edges), np.array(lengths)
