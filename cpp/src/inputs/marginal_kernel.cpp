#include "epiuq/inputs/marginal.hpp"
#include "numerics/lanes.hpp"

namespace epiuq {
namespace {

using Pair = xsimd::make_sized_batch_t<double, 2>;

// Inputs stay this far from zero and infinity, so that models can divide by them.
constexpr double kTiny = 1e-300;
constexpr double kHuge = 1e150;

// Each point has its own polynomial. Reading it whole, two lanes wide, beats twenty gathers.
void look_up(const MarginalView& marginal, std::size_t count, Column& column,
             std::uint32_t* piece) {
  constexpr double last_cell = ScoreTable::kGuideCells - 1;
  for (std::size_t i = 0; i < count; ++i) {
    const double z = column.value[i];
    double cell = (z - ScoreTable::kGuideStart) * ScoreTable::kGuideDensity;
    cell = cell > 0 ? cell : 0;
    cell = cell < last_cell ? cell : last_cell;
    const ScoreTable::Panel* panel = marginal.panels + marginal.guide[static_cast<int>(cell)];
    while (z > panel->end) ++panel;
    const Pair offset(z - panel->centre);
    const Pair square = offset * offset;
    const auto term = [&](std::size_t k) { return Pair::load_aligned(panel->terms[k].data()); };
    Pair even = term(ScoreTable::kTerms - 2);
    Pair odd = term(ScoreTable::kTerms - 1);
    for (std::size_t k = ScoreTable::kTerms - 2; k > 0; k -= 2) {
      even = xsimd::fma(even, square, term(k - 2));
      odd = xsimd::fma(odd, square, term(k - 1));
    }
    const Pair both = xsimd::fma(odd, offset, even);
    column.value[i] = both.get(0);
    column.slope[i] *= both.get(1);
    piece[i] = piece[i] * 1021 + panel->piece;
  }
}

struct Realised {
  Lanes value;
  Lanes complement;
  Lanes stretch;
};

Lanes bounded_exp(const Lanes& exponent, double factor) {
  return xsimd::clip(factor * xsimd::exp(exponent), Lanes(kTiny), Lanes(kHuge));
}

Realised leave_chart(const Chart& chart, const Lanes& coordinate) {
  if (chart.kind == Chart::Kind::between) {
    const Lanes decay = xsimd::exp(-xsimd::abs(coordinate));
    const Lanes left = xsimd::select(coordinate < 0.0, chart.left * decay, Lanes(chart.left));
    const Lanes right = xsimd::select(coordinate < 0.0, Lanes(chart.right), chart.right * decay);
    const Lanes shrink = (chart.left + chart.right) / (left + right);
    const Lanes from_lower = xsimd::max(left * shrink, Lanes(kTiny));
    const Lanes from_upper = xsimd::max(right * shrink, Lanes(kTiny));
    return {
        xsimd::select(from_lower < from_upper, chart.lower + from_lower, chart.upper - from_upper),
        (1 - chart.upper) + from_upper, from_lower * from_upper * (1 / (chart.left + chart.right))};
  }
  if (chart.kind == Chart::Kind::above) {
    const Lanes distance = bounded_exp(coordinate, chart.left);
    return {chart.lower + distance, (1 - chart.lower) - distance, distance};
  }
  if (chart.kind == Chart::Kind::below) {
    const Lanes distance = bounded_exp(-coordinate, chart.right);
    return {chart.upper - distance, (1 - chart.upper) + distance, distance};
  }
  Lanes shift = coordinate;
  Lanes stretch(1.0);
  if (chart.kind == Chart::Kind::sinh) {
    shift = xsimd::sinh(xsimd::clip(coordinate, Lanes(-340.0), Lanes(340.0)));
    stretch = xsimd::sqrt(1.0 + shift * shift);
  }
  shift *= chart.left;
  return {chart.centre + shift, (1 - chart.centre) - shift, chart.left * stretch};
}

}  // namespace

template <InstructionSet Set>
void marginal_kernel(const MarginalView& marginal, std::size_t count, Column& column,
                     std::uint32_t* piece) {
  look_up(marginal, count, column, piece);
  for (std::size_t i = 0; i < count; i += Lanes::size) {
    const Realised input = leave_chart(marginal.chart, load(&column.value[i]));
    store(&column.value[i], xsimd::clip(input.value, Lanes(marginal.lower), Lanes(marginal.upper)));
    store(&column.complement[i], xsimd::max(input.complement, Lanes(1 - marginal.upper)));
    store(&column.slope[i], input.stretch * load(&column.slope[i]));
  }
}

template void marginal_kernel<kCompiledSet>(const MarginalView&, std::size_t, Column&,
                                            std::uint32_t*);

}  // namespace epiuq
