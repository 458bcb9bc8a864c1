"""A small network with imperfect links and a drifting truth, straight from the equations.

It shares no code with difflms. `exact_curve` sums over every pattern of lost messages, and takes
Gaussian means by quadrature, so it has no Monte-Carlo error.
"""

import itertools
from dataclasses import dataclass

import numpy as np


@dataclass
class Network:
    a: np.ndarray  # [l, k]
    c: np.ndarray  # [l, k]
    rho: np.ndarray  # [k, l]
    mu: np.ndarray
    tau: float
    truth: np.ndarray  # (nodes, L)
    covariance: np.ndarray  # (nodes, L, L)
    noise: np.ndarray
    update: str = "lms"
    loss: float = 0.0
    link_noise: float = 0.0
    drift: float = 0.0

    def one_round(self, w, x, d, arrives, noise):
        """All have the cases first. `arrives(kind, l, k)` and `noise(kind, l, k)` are a link's."""
        nodes = range(len(self.mu))

        def towards(values, weights, kind):
            moves = np.zeros_like(values)
            for k, sender in itertools.permutations(nodes, 2):
                if weights[sender, k]:
                    apart = values[:, sender] + noise(kind, sender, k) - values[:, k]
                    moves[:, k] += weights[sender, k] * arrives(kind, sender, k) * apart
            return moves

        def descent(point):
            steps = np.zeros_like(point)
            for k, lender in itertools.product(nodes, nodes):
                if self.c[lender, k]:
                    error = d[:, lender] - (x[:, lender] * point[:, k]).sum(axis=1)
                    there = 1 if lender == k else arrives("sample", lender, k)
                    steps[:, k] += self.c[lender, k] * there * error[:, None] * x[:, lender]
            return self.mu[:, None] * steps

        pull = self.mu[:, None] * self.tau * towards(w, self.rho.T, "w")
        if self.update == "lms":
            psi = w + descent(w) + pull
            return psi + towards(psi, self.a, "psi")
        phi = w + towards(w, self.a, "psi")
        return phi + descent(phi if self.update == "cta" else w) + pull

    def exact_curve(self, rounds):
        """Each node's MSD, as (rounds + 1, nodes).

        Given the inputs and the lost messages, a round is a linear map of s = (w, truth) and of
        the Gaussian noises. Three Gauss-Hermite points for each input give its fourth moments.
        """
        nodes, size = self.truth.shape
        pairs = list(itertools.permutations(range(nodes), 2))
        kinds = {"psi": self.a, "w": self.rho.T, "sample": self.c}
        links = [(kind, *pair) for kind, m in kinds.items() for pair in pairs if m[pair]]
        # One column for each value in s, each node's noise, the drift, and each link's noise.
        state = 2 * nodes * size
        probes = np.eye(state + nodes + size + len(links) * size)
        w, truth = probes[:, :state].reshape(-1, 2, nodes, size).swapaxes(0, 1)
        z, step, link_noise = np.split(probes[:, state:], [nodes, nodes + size], axis=1)
        truth = truth + self.drift**0.5 * step[:, None]
        link_noise = self.link_noise**0.5 * link_noise.reshape(len(probes), -1, size)

        points = np.array([*itertools.product([-(3**0.5), 0, 3**0.5], repeat=nodes * size)])
        chances = np.where(points == 0, 2 / 3, 1 / 6).prod(axis=1)
        roots = np.linalg.cholesky(self.covariance)
        x = np.einsum("kab,pkb->pka", roots, points.reshape(-1, nodes, size))
        x = x.repeat(len(probes), axis=0)
        w, truth, z, link_noise = (
            np.concatenate([each] * len(points)) for each in (w, truth, z, link_noise)
        )
        d = (x * truth).sum(axis=2) + self.noise**0.5 * z
        operator, added = 0, 0
        for pattern in itertools.product([0, 1] if self.loss else [1], repeat=len(links)):
            chance = np.where(pattern, 1 - self.loss, self.loss).prod() * chances
            new = self.one_round(
                w,
                x,
                d,
                lambda *link, pattern=pattern: pattern[links.index(link)],
                lambda *link: link_noise[:, links.index(link)],
            )
            maps = np.concatenate([new, truth], axis=1).reshape(len(points), -1, state)
            of_state, of_noise = maps[:, :state].reshape(len(points), -1), maps[:, state:]
            operator += (chance * of_state.T) @ of_state
            added += np.tensordot(chance[:, None, None] * of_noise, of_noise, [(0, 1), (0, 1)])

        start = np.append(np.zeros(nodes * size), self.truth)
        second, curve = np.outer(start, start), []
        error = np.kron([1, -1], np.eye(nodes * size))
        for _ in range(rounds + 1):
            curve.append(np.diag(error @ second @ error.T).reshape(nodes, size).sum(axis=1))
            second = np.einsum("iajb,ij->ab", operator.reshape((state,) * 4), second) + added
        return np.array(curve)
