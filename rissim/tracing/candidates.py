"""Sionna RT's search for candidate paths, made independent of which points share a call.

A candidate is a chain of reflecting planes and diffracting edges that some ray followed, and whose
last hit can see the point. Sionna discards repeated candidates with a fixed-size hash table for all
the points of a call, and takes every collision for a repeat, so points lose paths to each other.
Here the same rays are shot once for each source, and chains are compared by their whole 64-bit
hashes. Sionna's image method and field calculation then run as usual.

This uses private names of Sionna RT, so `launch.SIONNA_VERSION` and pyproject.toml pin its version.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
import sionna.rt as rt
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sionna.rt.path_solvers import SBCandidateGenerator
from sionna.rt.path_solvers.paths_buffer import PathsBuffer

from rissim.model.arrays import Array

_ROUNDINGS = ("round", "floor")  # Sionna hashes coordinates that are rounded in each of these ways


def indirect_solver() -> Any:
    """A `PathSolver` for one source and one set of settings.

    It finds reflected and diffracted paths only: no direct, refracted or scattered ones.
    """
    solver = rt.PathSolver()
    solver._candidate_generator = _Candidates()
    return solver


@dataclass
class _Bounce:
    """What every ray did at one depth, in Dr.Jit arrays."""

    kind: Any  # an InteractionType, which is NONE once the ray has left the scene
    shape: Any
    primitive: Any
    point_m: Any
    normal: Any
    probability: Any
    hashes: list[Any]  # of the chain so far, one for each rounding


class _Candidates:
    """Takes the place of Sionna's candidate generator."""

    def __init__(self) -> None:
        self._chains: Any = None

    def __call__(self, mi_scene: Any, tgt_positions: Any, **settings: Any) -> Any:
        if self._chains is None:
            self._find_chains(*_shoot(mi_scene, **settings))
        if not self._chains.buffer_size:
            return self._chains
        seen = [self._seen_from(mi_scene, target_m) for target_m in tgt_positions.numpy().T]
        chain, target = np.nonzero(np.transpose(seen))
        paths = self._chains.gather(mi.UInt(chain))
        paths._tgt_indices = mi.UInt(target)
        return paths

    def _find_chains(self, bounces: list[_Bounce], wedge: Any) -> None:
        """Keep one path for each chain, and every hit that ends that chain."""
        depth, ray = np.nonzero(np.atleast_2d([b.kind.numpy() for b in bounces]))
        if not len(ray):
            self._chains = PathsBuffer(0, len(bounces), wedge is not None)
            return

        def of_hits(arrays: Iterator[Any]) -> Array:
            return np.stack([array.numpy() for array in arrays], axis=-2)[..., depth, ray]

        chain = _chain_numbers(*(of_hits(b.hashes[n] for b in bounces) for n in range(2)))
        first = np.unique(chain, return_index=True)[1]
        self._chains = _paths(bounces, wedge, mi.UInt(ray[first]), mi.UInt(depth[first]))

        # Neighbours are tested for visibility together, which is several times faster.
        points_m = of_hits(b.point_m for b in bounces)
        normals = of_hits(b.normal for b in bounces)
        order = np.lexsort((points_m[2], *np.round(points_m[:2])))
        self._chain = mi.UInt(chain[order])
        self._hits = dr.zeros(mi.Interaction3f, len(order))
        self._hits.p = mi.Point3f(points_m[:, order])
        self._hits.n = mi.Normal3f(normals[:, order])

    def _seen_from(self, mi_scene: Any, target_m: Array) -> Array:
        """For each chain, whether any of its last hits has a line of sight to the target."""
        target = mi.Point3f(target_m.tolist())
        dr.make_opaque(target)  # or each target would compile a kernel of its own
        clear = ~mi_scene.ray_test(self._hits.spawn_ray_to(target), coherent=True)
        seen = dr.zeros(mi.Bool, self._chains.buffer_size)
        dr.scatter(seen, True, self._chain, clear)
        return seen.numpy()


def _shoot(
    mi_scene: Any,
    src_positions: Any,
    samples_per_src: int,
    max_depth: int,
    diffraction: bool,
    seed: int,
    **_: Any,
) -> tuple[list[_Bounce], Any]:
    """Shoot and bounce the rays that Sionna would, with the same random numbers.

    Also gives the wedge that diffracted each ray, or None if diffraction is off.
    """
    kinds = rt.InteractionType
    rays = samples_per_src
    interact = SBCandidateGenerator()._sample_radio_material
    sampler = mi.load_dict({"type": "independent"})
    sampler.seed(seed, rays)
    ray = rt.spawn_ray_from_sources(rt.fibonacci_lattice, rays, src_positions)
    allowed = dr.full(mi.UInt, kinds.SPECULAR | (kinds.DIFFRACTION if diffraction else 0), rays)
    active = dr.full(mi.Bool, True, rays)
    wedge = dr.zeros(rt.WedgeGeometry, rays)
    hashes = [dr.zeros(mi.UInt64, rays) for _ in _ROUNDINGS]
    bounces = []
    for _depth in range(max_depth):
        dr.make_opaque(ray, allowed, active, wedge, hashes)  # one kernel then serves every depth
        hit = mi_scene.ray_intersect(ray, mi.RayFlags.Minimal, True, active)
        active = active & hit.is_valid()
        draws = sampler.next_1d(), sampler.next_2d(), sampler.next_2d()
        sample, _, edge = interact(hit, ray.o, ray.d, *draws, allowed, diffraction, False, active)
        kind = dr.select(active, sample.sampled_component, kinds.NONE)
        active = kind != kinds.NONE
        diffracted = kind == kinds.DIFFRACTION
        allowed = dr.select(diffracted, mi.UInt(kinds.SPECULAR), allowed)  # one diffraction at most
        wedge = dr.select(diffracted, edge, wedge)
        hashes = [
            rt.hash_fnv1a(_step_hash(rounding, hit, edge, diffracted), h=so_far)
            for rounding, so_far in zip(_ROUNDINGS, hashes, strict=True)
        ]
        shape = dr.reinterpret_array(mi.UInt, hit.shape)
        bounce = _Bounce(kind, shape, hit.prim_index, hit.p, hit.n, sample.pdf, hashes)
        ray = hit.spawn_ray(sample.wo)
        sampler.schedule_state()
        dr.eval(bounce, ray, allowed, active, wedge)
        bounces.append(bounce)
    return bounces, wedge if diffraction else None


def _step_hash(rounding: str, hit: Any, edge: Any, diffracted: Any) -> Any:
    of_edge = rt.EdgeHasher(rounding)(edge.o, edge.o + edge.e_hat * edge.length)
    return dr.select(diffracted, of_edge, rt.PlaneHasher(rounding)(hit.n, hit.p))


def _chain_numbers(*hashes: Array) -> Array:
    """From 0, and equal for hits whose hashes match under either rounding."""
    first, second = (np.unique(values, return_inverse=True)[1] for values in hashes)
    count = len(first)
    matches = coo_array((np.ones(count), (first, count + second)), shape=(2 * count, 2 * count))
    groups = connected_components(matches, directed=False)[1]
    return np.unique(groups[first], return_inverse=True)[1]


def _paths(bounces: list[_Bounce], wedge: Any, ray: Any, last: Any) -> Any:
    """Sionna's buffer of the paths that these rays took, each up to its `last` bounce (from 0)."""
    paths = PathsBuffer(len(ray), len(bounces), wedge is not None)
    for number, bounce in enumerate(bounces):
        depth = dr.full(mi.UInt, number + 1, len(ray))
        taken = last >= number
        for store, values in (
            (paths.set_interaction_type, bounce.kind),
            (paths.set_shape, bounce.shape),
            (paths.set_primitive, bounce.primitive),
            (paths.set_vertex, bounce.point_m),
            (paths.set_prob, bounce.probability),
        ):
            store(depth, dr.gather(type(values), values, ray), taken)
    if wedge is not None:  # read only for paths that include the diffraction
        paths._diffracting_wedges = dr.gather(rt.WedgeGeometry, wedge, ray)
    paths.schedule()
    dr.eval()
    return paths
