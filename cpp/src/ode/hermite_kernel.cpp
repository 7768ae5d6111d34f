#include <limits>

#include "ode/hermite_curves.hpp"
#include "ode/interpreter.hpp"

namespace epiuq::compartments {
namespace {

Lanes knot_time(const HermiteCurve& curve, std::size_t knot, std::size_t k) {
  const Knot& own = curve.knots[knot];
  return own.earliest == own.latest ? Lanes(own.latest) : get(curve.times[own.times], k);
}

// Widens a vector of a curve's values. One that has not moved becomes the exact start.
Lanes widened_value(const HermiteCurve& curve, const float* values, std::size_t k) {
  const Lanes value = widened(values + k * Lanes::size);
  const Lanes first = widened(&curve.rows->values[k * Lanes::size]);
  return xsimd::select(value == first, get(*curve.start, k), value);
}

Lanes knot_value(const HermiteCurve& curve, std::size_t knot, std::size_t k) {
  return widened_value(curve, curve.rows[knot].values.data(), k);
}

Lanes knot_slope(const HermiteCurve& curve, std::size_t knot, std::size_t k) {
  return widened(&curve.rows[knot].slopes[k * Lanes::size]);
}

// The step that ends at a knot, in powers of the share of the step.
struct Cubic {
  Cubic() = default;
  Cubic(const HermiteCurve& curve, bool is_counter, std::size_t knot, std::size_t k)
      : start(knot_time(curve, knot - 1, k)), length(knot_time(curve, knot, k) - start) {
    const Lanes from = is_counter ? Lanes(0.0) : knot_value(curve, knot - 1, k);
    const Lanes rise = knot_value(curve, knot, k) - from;
    const Lanes first = length * knot_slope(curve, knot - 1, k);
    const Lanes twist = first + length * knot_slope(curve, knot, k) - 2.0 * rise;
    terms = {from, first, rise - first - twist, twist};
  }

  Lanes operator()(const Lanes& s) const {
    return terms[0] + s * (terms[1] + s * (terms[2] + s * terms[3]));
  }
  Lanes speed() const { return xsimd::select(length > 0.0, 1.0 / length, Lanes(0.0)); }

  Lanes start;
  Lanes length;
  std::array<Lanes, 4> terms;
};

// A recording is mostly out of the caches, and their prefetchers stop at the end of each page.
void fetch_ahead(const HermiteCurve& curve, std::size_t knot) {
  constexpr std::size_t kKnotsAhead = 12;  // Empirical: see the benchmarks.
  if (knot + kKnotsAhead >= curve.count) return;
  const auto* const bytes = reinterpret_cast<const char*>(&curve.rows[knot + kKnotsAhead]);
  for (std::size_t line = 0; line < sizeof(KnotRows); line += 64) prefetch(bytes + line);
}

// The times from `first` to `last` lie in a step that all lanes share, so they share the weights.
void interpolate_shared_step(const HermiteCurve& curve, std::size_t knot, const double* first,
                             const double* last, Row* values) {
  const double start = curve.knots[knot - 1].latest;
  const double length = curve.knots[knot].latest - start;
  const double speed = 1 / length;
  const HermiteCurve own = curve;  // A store to any vector may alias the caller's.
  for (const double* time = first; time != last; ++time, ++values) {
    const HermiteWeights weights((*time - start) * speed, length);
    alignas(64) std::array<float, kWidth> found;
    for (std::size_t lane = 0; lane < kWidth; lane += FloatLanes::size) {
      const auto read = [&](const auto& row) { return FloatLanes::load_aligned(&row[lane]); };
      const KnotRows& from = own.rows[knot - 1];
      const KnotRows& to = own.rows[knot];
      weights
          .cubic(read(from.values), read(to.values) - read(from.values), read(from.slopes),
                 read(to.slopes))
          .store_aligned(&found[lane]);
    }
    for (std::size_t k = 0; k < kVectors; ++k) put(*values, k, widened_value(own, found.data(), k));
  }
}

// A later step overwrites the lanes that it has reached, so only a step's start needs a mask.
void interpolate_amounts(const HermiteCurve& curve, const double* times, std::size_t count,
                         Row* values) {
  std::size_t first = 0;
  for (std::size_t knot = 1; knot < curve.count; ++knot) {
    if (count > curve.count / 4) fetch_ahead(curve, knot);
    const Knot& from = curve.knots[knot - 1];
    const Knot& to = curve.knots[knot];
    while (first < count && times[first] <= from.earliest) ++first;
    std::size_t last = first;
    while (last < count && times[last] <= to.latest) ++last;
    if (first == last) continue;
    if (from.earliest == from.latest && to.earliest == to.latest) {
      interpolate_shared_step(curve, knot, times + first, times + last, values + first);
      first = last;
      continue;
    }
    for (std::size_t k = 0; k < kVectors; ++k) {
      const Cubic cubic(curve, false, knot, k);
      const Lanes speed = cubic.speed();
      for (std::size_t column = first; column < last; ++column) {
        const Lanes share = (times[column] - cubic.start) * speed;
        put(values[column], k, xsimd::select(share > 0.0, cubic(share), get(values[column], k)));
      }
    }
  }
}

void interpolate_counts(const HermiteCurve& curve, const double* times, std::size_t count,
                        Row* counts) {
  std::size_t first = 0;
  for (std::size_t knot = 1; knot < curve.count; ++knot) {
    while (first < count && times[first] <= curve.knots[knot - 1].earliest) ++first;
    std::size_t last = first;
    while (last < count && times[last] < curve.knots[knot].latest) ++last;
    fetch_ahead(curve, knot);
    if (first == last && last < count) {
      Row& sums = counts[last];
      for (std::size_t k = 0; k < kVectors; ++k)
        put(sums, k, get(sums, k) + knot_value(curve, knot, k));
      continue;
    }
    for (std::size_t k = 0; k < kVectors; ++k) {
      Lanes counted = 0.0;
      const auto count_to = [&](std::size_t column, const Lanes& total) {
        put(counts[column], k, get(counts[column], k) + (total - counted));
        counted = total;
      };
      const Cubic cubic(curve, true, knot, k);
      const Lanes speed = cubic.speed();
      for (std::size_t column = first; column < last; ++column)
        count_to(column,
                 cubic(xsimd::clip((times[column] - cubic.start) * speed, Lanes(0.0), Lanes(1.0))));
      if (last < count) count_to(last, knot_value(curve, knot, k));
    }
  }
}

// The lower or the upper halves of two vectors, in turns. AVX-512 has one instruction for it.
template <int Half>
Lanes interleaved(const Lanes& a, const Lanes& b) {
#if XSIMD_WITH_AVX512F
  constexpr int k = 4 * Half;
  return _mm512_permutex2var_pd(
      a, _mm512_setr_epi64(k, k + 8, k + 1, k + 9, k + 2, k + 10, k + 3, k + 11), b);
#else
  return Half == 0 ? xsimd::zip_lo(a, b) : xsimd::zip_hi(a, b);
#endif
}

// Transposes square blocks by perfect shuffles.
void write_by_lane(const Row* rows, std::size_t count, double* values, std::size_t stride) {
  constexpr std::size_t size = Lanes::size;
  for (std::size_t k = 0; k < kVectors; ++k) {
    for (std::size_t column = 0; column < count; column += size) {
      std::array<Lanes, size> block;
      for (std::size_t j = 0; j < size; ++j) block[j] = get(rows[column + j], k);
      for (std::size_t done = 1; done < size; done *= 2) {
        const std::array<Lanes, size> old = block;
        for (std::size_t j = 0; j < size / 2; ++j) {
          block[2 * j] = interleaved<0>(old[j], old[j + size / 2]);
          block[2 * j + 1] = interleaved<1>(old[j], old[j + size / 2]);
        }
      }
      for (std::size_t j = 0; j < size; ++j)
        store(values + (k * size + j) * stride + column, block[j]);
    }
  }
}

}  // namespace

template <InstructionSet Set>
void hermite_values_kernel(const HermiteCurve& curve, bool is_counter, const double* times,
                           std::size_t count, Row* room, double* values, std::size_t stride) {
  for (std::size_t column = 0; column < count && (is_counter || times[column] == 0); ++column)
    for (std::size_t k = 0; k < kVectors; ++k) put(room[column], k, knot_value(curve, 0, k));
  (is_counter ? interpolate_counts : interpolate_amounts)(curve, times, count, room);
  write_by_lane(room, count, values, stride);
}

template <InstructionSet Set>
void hermite_peak_kernel(const HermiteCurve& curve, Row& height, Row& time, Row& last) {
  for (std::size_t k = 0; k < kVectors; ++k) {
    put(height, k, knot_value(curve, 0, k));
    put(time, k, 0.0);
    put(last, k, get(height, k));
  }
  std::array<Mask, kVectors> rose;
  std::array<Mask, kVectors> has_fallen;  // Ever since the maximum.
  rose.fill(Mask(false));
  has_fallen.fill(Mask(true));
  for (std::size_t knot = 0; knot < curve.count; ++knot) {
    fetch_ahead(curve, knot);
    for (std::size_t k = 0; k < kVectors; ++k) {
      const Lanes slope = knot_slope(curve, knot, k);
      const Lanes value = knot_value(curve, knot, k);
      const auto note = [&](const Mask& is_higher, const Lanes& top, const Lanes& at) {
        put(time, k, xsimd::select(is_higher, at, get(time, k)));
        put(height, k, xsimd::select(is_higher, top, get(height, k)));
        has_fallen[k] = has_fallen[k] | is_higher;
      };
      if (const Mask turns = rose[k] & (slope <= 0.0); xsimd::any(turns)) {
        const Cubic cubic(curve, false, knot, k);
        const auto& [from, first, bend, twist] = cubic.terms;
        const Lanes root = xsimd::sqrt(xsimd::max(bend * bend - 3.0 * twist * first, Lanes(0.0)));
        const Lanes share = first / (root - bend);
        note(turns & (share > 0.0) & (share < 1.0) & (cubic(share) > get(height, k)), cubic(share),
             cubic.start + share * cubic.length);
      }
      has_fallen[k] = has_fallen[k] & (slope < 0.0) & (value <= get(last, k));
      put(last, k, value);
      note(value > get(height, k), value, knot_time(curve, knot, k));
      rose[k] = slope > 0.0;
    }
  }
  const Lanes gone = -std::numeric_limits<double>::infinity();
  for (std::size_t k = 0; k < kVectors; ++k)
    put(last, k, xsimd::select(has_fallen[k], gone, get(last, k)));
}

template <InstructionSet Set>
void hermite_segment_kernel(const HermiteCurve& curve, bool is_counter, std::size_t knot, Row& end,
                            Row* quartic) {
  for (std::size_t k = 0; k < kVectors; ++k) {
    const Cubic cubic(curve, is_counter, knot, k);
    put(end, k, xsimd::select(cubic.length > 0.0, knot_time(curve, knot, k), Lanes(-1.0)));
    for (std::size_t power = 0; power < kQuarticTerms; ++power)
      put(quartic[power], k, power < cubic.terms.size() ? cubic.terms[power] : Lanes(0.0));
  }
}

template void hermite_values_kernel<kCompiledSet>(const HermiteCurve&, bool, const double*,
                                                  std::size_t, Row*, double*, std::size_t);
template void hermite_peak_kernel<kCompiledSet>(const HermiteCurve&, Row&, Row&, Row&);
template void hermite_segment_kernel<kCompiledSet>(const HermiteCurve&, bool, std::size_t, Row&,
                                                   Row*);

}  // namespace epiuq::compartments
