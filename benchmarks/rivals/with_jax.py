"""This package's cohort scheme in JAX, for this one model and at a fixed step: `jit`, `vmap` and `scan`.

It has the trapezoid births, the gradual maturation and the extrapolated, implicit food. It has no
error control, and starvation takes whole cohorts, both of which save it work.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

_BATCH = 64  # keeps a batch in the cache; 16 is as fast, and 256 slower
_D = 1 - 0.5**0.5


def _response(food: jax.Array) -> jax.Array:
    return 7e-6 * food / (1 + 7e-6 * food)


def _mature(length: jax.Array) -> jax.Array:
    padded, distance = jnp.pad(length, 1, mode="edge"), length - 2.5
    gap = jnp.abs(jnp.where(distance >= 0, padded[:-2], padded[2:]) - length)
    beyond = 0.5 * jnp.maximum(1 - jnp.abs(distance) / (gap + 1e-12), 0) ** 2
    return jnp.where(distance >= 0, 1 - beyond, beyond)


def _one(point: jax.Array, h: float, days: int) -> jax.Array:
    mu, supply = point
    cohorts = round(70 / h)
    survival = jnp.exp(-mu * h) * jnp.ones(cohorts).at[-1].set(0.5)

    def rate(food: jax.Array, surface: jax.Array) -> jax.Array:
        return supply - 0.5 * food - 1.8e6 * _response(food) * surface

    def step(state: tuple[jax.Array, ...], _: None) -> tuple[tuple[jax.Array, ...], jax.Array]:
        food, surface, change, newborn, number, length = state
        foreseen = jnp.maximum(surface + change, 0)
        inverse = 1 / (1 + _D * h * (0.5 + 1.8e6 * 7e-6 * surface / (1 + 7e-6 * food) ** 2))
        k1 = inverse * rate(food, surface + _D * (foreseen - surface))
        k2 = inverse * (rate(food + 0.5 * h * k1, 0.5 * (surface + foreseen)) - k1) + k1
        middle = _response(jnp.maximum(food + h * (0.25 * k1 + (0.25 - _D) * k2) / (1 - 2 * _D), 0))
        food = jnp.maximum(food + h * k2, 0)
        f = _response(food)

        number, length = jnp.append(newborn, number[:-1]) * survival, jnp.append(0.8, length[:-1])
        length = length + 0.17 * h * (1 - 0.085 * h) * jnp.maximum(6.6 * middle - length, 0)
        number = jnp.where(length > 19.8 * f, 0, number)
        area = number * length**2
        newborn = h * 10 / 6.6**2 * jnp.sum(area * _mature(length) * jnp.clip(1.5 * (f - length / 19.8), 0, f))
        counted = jnp.sum(area) + 0.5 * newborn * 0.64
        food = food - h * inverse * (_D + (0.5 - _D) * inverse) * 1.8e6 * f * (counted - foreseen)
        return (food, counted, counted - surface, newborn, number, length), food

    start = (supply / 0.5, 0.64e-3, 0.0, 1e-3, jnp.zeros(cohorts), jnp.full(cohorts, 0.8))
    per_day = round(1 / h)
    return jax.lax.scan(step, start, length=days * per_day)[1][per_day - 1 :: per_day]


@functools.partial(jax.jit, static_argnums=(1, 2))
def batch(points: jax.Array, interval: float, days: int) -> jax.Array:
    return jax.vmap(lambda point: _one(point, interval, days))(points)


def food(points: np.ndarray, interval: float, duration: float) -> np.ndarray:
    return np.concatenate(
        [batch(points[first : first + _BATCH], interval, round(duration)) for first in range(0, len(points), _BATCH)]
    )
