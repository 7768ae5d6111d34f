#include "chaos/pieces.hpp"
#include "numerics/lanes.hpp"

namespace epiuq::chaos {

template <InstructionSet Set>
void ruler_kernel(std::size_t count, const double* origins, const double* scales,
                  const double* values, double* marks) {
  for (std::size_t i = 0; i < count; i += Lanes::size) {
    const Lanes value = load(values + i);
    const Lanes scale = load(scales + i);
    if (xsimd::none(scale > 0.0)) {
      store(marks + i, value);
      continue;
    }
    const Lanes gap = value - load(origins + i);
    const Lanes ratio = xsimd::abs(gap) / scale;
    const Lanes size =
        xsimd::log(ratio + xsimd::select(ratio > 1e10, ratio, xsimd::sqrt(1.0 + ratio * ratio)));
    store(marks + i, xsimd::select(scale > 0.0, xsimd::copysign(size, gap), value));
  }
}

template void ruler_kernel<kCompiledSet>(std::size_t, const double*, const double*, const double*,
                                         double*);

template <InstructionSet Set>
void crossing_kernel(std::size_t count, Crossings& crossings) {
  for (std::size_t i = 0; i < count; i += Lanes::size) {
    Lanes below = load(&crossings.from[i]);
    Lanes above = load(&crossings.to[i]);
    Lanes s = load(&crossings.start[i]);
    for (int round = 0; round < 40; ++round) {
      Lanes gap = load(&crossings.terms[4][i]);
      Lanes slope = 0.0;
      for (std::size_t power = 4; power-- > 0;) {
        slope = slope * s + gap;
        gap = gap * s + load(&crossings.terms[power][i]);
      }
      below = xsimd::select(gap < 0.0, s, below);
      above = xsimd::select(gap < 0.0, above, s);
      const Lanes newton = s - gap / slope;
      const Lanes next =
          xsimd::select((newton - below) * (newton - above) <= 0.0, newton, 0.5 * (below + above));
      const bool settled = xsimd::all(xsimd::abs(next - s) < 1e-6);
      s = next;
      if (settled) break;
    }
    const Lanes score = load(&crossings.origin[i]) + load(&crossings.width[i]) * s;
    const Lanes tail = normal_outer_tail(score);
    store(&crossings.probability[i], xsimd::select(score < 0.0, tail, 1.0 - tail));
  }
}

template void crossing_kernel<kCompiledSet>(std::size_t, Crossings&);

}  // namespace epiuq::chaos
