import hashlib

import numpy as np
import scipy.stats

from simstudy.core.streams import Streams


def test_a_stream_is_seeded_by_the_documented_hash():
    """Published numbers depend on this, so it is implemented here independently."""
    key = hashlib.blake2b(b'[1, ["normal", {"n": 5}]]', digest_size=32, person=b"family").digest()
    digest = hashlib.blake2b(key + bytes([7, 0, 0, 0, 0, 0, 0, 0]), digest_size=32).digest()

    class Words(np.random.bit_generator.ISeedSequence):
        def generate_state(self, n_words, dtype):
            return np.array(
                [int.from_bytes(digest[i : i + 8], "little") for i in (0, 8, 16, 24)], dtype
            )

    expected = np.random.PCG64DXSM(Words()).random_raw(3)
    stream = Streams().named(1, ["normal", {"n": 5}]).at(7)
    assert list(stream.bit_generator.random_raw(3)) == list(expected)


def test_neighbouring_streams_are_uniform_and_uncorrelated():
    draws = np.array([Streams().named(1).at(i).random(2) for i in range(4000)])
    assert scipy.stats.kstest(draws[:, 0], "uniform").pvalue > 0.001
    for other in (draws[1:, 0], draws[:-1, 1]):
        assert scipy.stats.pearsonr(draws[:-1, 0], other).pvalue > 0.001


def test_spawned_generators_depend_on_the_stream_alone():
    def children(index):
        rng = Streams().at(index)
        return [child.random() for child in (*rng.spawn(2), *rng.spawn(1))]

    assert children(3) == children(3)
    assert len({*children(3), *children(4)}) == 6
