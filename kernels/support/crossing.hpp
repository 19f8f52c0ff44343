// The sides of a switch, and when an individual changes them. The simulation and the theory share this rule.
//
// A distance is a switch's level less its threshold. V is a double or a pack, and M its kind of truth.
#pragma once
#include "basics.hpp"

template <class P, class V>
KERNEL_INLINE auto is_on(int k, V level, V threshold) {
  return in_set(P::STRICT, k) ? level > threshold : level >= threshold;
}

// Whether switch k flips as its distance goes from one value to another. A stage never ends, and an individual
// that rests on a threshold keeps its side.
template <class P, class M, class V>
KERNEL_INLINE M flips(int k, M on, V from, V to) {
  const M comes_on = !on && to >= V(0) && to > from, goes_off = on && to < V(0) && to < from;
  return in_set(P::STAGES, k) ? comes_on : M(comes_on || goes_off);
}

// How far along that way it does so, if the distance changes evenly.
template <class V>
KERNEL_INLINE V way_to_threshold(V from, V to) {
  return larger(from / (from - to), V(0));
}
