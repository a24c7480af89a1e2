"""Simulated runs in memory, with the truth that was planted in them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demand_bids.simulation import networks, signals
from demand_bids.simulation.brain import load_brain

MIN_VOLUMES = 20
VOXEL_SIZES_MM = (2.0, 16.0)
MAX_INDIVIDUALITY = 3.0
# Each seed also moves the group's networks a little, so that a new seed is a new problem.
GROUP_VARIATION = 0.5


@dataclass(frozen=True)
class SimulatedRun:
    """One run and its truth. Voxels are in the order of ``image[mask]``.

    Attributes:
        data: time × voxel, float32.
        maps: network × voxel, each with a peak of 1.
        meta_maps: meta-network × voxel: where each shared time course shows, with a peak of 1.
        parents: each network's strongest parent, a row of ``meta_maps``; -1 without any.
        time_courses: time × network, z-scored.
        mask: 3-D, boolean.
        affine: voxel indices to MNI mm.
        spikes: spike × (volume, voxel).
        motion: time × 6: translations in mm, then rotations in radians.
    """

    data: np.ndarray
    maps: np.ndarray
    meta_maps: np.ndarray
    parents: np.ndarray
    time_courses: np.ndarray
    mask: np.ndarray
    affine: np.ndarray
    spikes: np.ndarray
    motion: np.ndarray


class Population:
    """People who share group networks. Any run can be drawn alone, in any order.

    Args:
        n_networks: 1 to 30.
        n_meta: meta-networks, each with two children or more; 0 makes the networks independent,
            and None gives one for every four networks.
        n_volumes: volumes in a run, 2 s apart.
        snr: the standard deviation of a network's signal at its peak voxel over that of the noise.
            0 leaves noise, motion and spikes.
        voxel_size: in mm. 3 gives about 70,000 voxels, 6 about 9,000 and 10 about 2,000.
        individuality: how far people's networks differ. At 1 each focus moves by 2.5 mm (standard
            deviation on each axis) and changes its size and strength; at 0 all share the same maps.
        untidiness: 0 plants closed families. Towards 1, as in real people, networks are coupled
            more unequally, half have a second parent, and the meta-networks are correlated.
        planted_part: add a last network, the posterior hub of the default mode alone, with a time
            course of its own. It is not counted in ``n_networks``.
        effect: the share of that hub which the default mode of every second person lacks.
        seed: fixes everything.

    Attributes:
        maps, meta_maps, parents: the group's truth, as in ``SimulatedRun``.
        names: what each network imitates.
        brain: the grid, with its ``mask``, ``affine`` and ``coordinates``.
    """

    def __init__(
        self,
        *,
        n_networks: int = 25,
        n_meta: int | None = None,
        n_volumes: int = 152,
        snr: float = 1.5,
        voxel_size: float = 3.0,
        individuality: float = 1.0,
        untidiness: float = 0.0,
        planted_part: bool = False,
        effect: float = 0.0,
        seed: int = 0,
    ) -> None:
        n_meta = n_networks // 4 if n_meta is None else n_meta
        fewest = networks.PART_HOST + 1 if planted_part or effect else 1
        check_range("The number of networks", n_networks, fewest, len(networks.CATALOGUE))
        check_range("The number of meta-networks", n_meta, 0, n_networks // 2)
        check_range("The number of volumes", n_volumes, MIN_VOLUMES, 5000)
        check_range("The signal-to-noise ratio", snr, 0, 20)
        check_range("The voxel size", voxel_size, *VOXEL_SIZES_MM)
        check_range("The individuality", individuality, 0, MAX_INDIVIDUALITY)
        check_range("The untidiness", untidiness, 0, 1)
        check_range("The effect", effect, 0, 1)
        check_range("The seed", seed, 0, 2**32 - 1)
        self.n_volumes, self.snr, self.seed = n_volumes, snr, seed
        self.individuality, self.planted_part = individuality, planted_part
        self.untidiness, self.effect = untidiness, effect
        self.brain = load_brain(float(voxel_size))
        self.names = [network.name for network in networks.CATALOGUE[:n_networks]]
        self.parents = networks.assign_parents(n_networks, n_meta)
        if planted_part:
            self.names.append(f"part of {self.names[networks.PART_HOST]}")
            self.parents = np.append(self.parents, self.parents[networks.PART_HOST])
        rng = self.generator()
        self._foci = networks.vary_foci(networks.typical_foci(n_networks), GROUP_VARIATION, rng)
        self._weights = signals.memberships(self.parents, untidiness, rng)
        self.maps = self._draw(self._foci)
        self.meta_maps = self._join(self.maps)

    def generator(self, *key: int) -> np.random.Generator:
        """The stream of random numbers for the group, a person, or a person's session."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def has_effect(self, person: int) -> bool:
        return self.effect > 0 and person % 2 == 1

    def scan(self, person: int = 0, session: int = 0) -> SimulatedRun:
        """A run before any cleaning, in standard deviations of the noise. Counts start at 0."""
        traits, rng = self.generator(person), self.generator(person, session)
        foci = networks.vary_foci(self._foci, self.individuality, traits)
        if self.has_effect(person):
            networks.first_focus(foci[networks.PART_HOST])[:, 4] *= 1 - self.effect
        maps = self._draw(foci)
        courses = signals.network_courses(self.n_volumes, self._weights, rng, self.untidiness)
        # Motion belongs to the session, so that nothing but the maps can identify a person.
        motion = signals.head_motion(self.n_volumes, rng.uniform(0.6, 1.8), rng)
        data = signals.scanner_noise(self.n_volumes, self.brain, rng)
        data += (self.snr * courses).astype(np.float32) @ maps
        signals.add_motion(data, motion, self.brain, rng)
        return SimulatedRun(
            data=data,
            maps=maps,
            meta_maps=self._join(maps),
            parents=self.parents.copy(),
            time_courses=courses.astype(np.float32),
            mask=self.brain.mask,
            affine=self.brain.affine,
            spikes=signals.add_spikes(data, rng),
            motion=motion,
        )

    def run(self, person: int = 0, session: int = 0) -> SimulatedRun:
        """A run ready to decompose: the six motion parameters regressed out, then z-scored.

        The true time courses are cleaned in the same way.
        """
        scan = self.scan(person, session)
        confounds = np.linalg.qr(scan.motion - scan.motion.mean(axis=0))[0].astype(np.float32)
        data, courses = (
            signals.standardise(series - confounds @ (confounds.T @ series))
            for series in (scan.data, scan.time_courses)
        )
        return replace(scan, data=data, time_courses=courses)

    def _draw(self, foci: list[np.ndarray]) -> np.ndarray:
        parts = [networks.first_focus(foci[networks.PART_HOST])] if self.planted_part else []
        return networks.draw_maps([*foci, *parts], self.brain)

    def _join(self, maps: np.ndarray) -> np.ndarray:
        joined = self._weights.T.astype(np.float32) @ maps
        return joined / joined.max(axis=1, keepdims=True)


def simulate_run(**settings: Any) -> SimulatedRun:
    """One person's z-scored run. Takes the keywords of ``Population``; 152 × 70,000 by default."""
    return Population(**settings).run()


def check_range(what: str, value: float, lowest: float, highest: float) -> None:
    """Raise ``ValueError`` for a value outside the closed range, or NaN."""
    if not lowest <= value <= highest:
        raise ValueError(f"{what} must be from {lowest} to {highest}, got {value}.")
