#include "epiuq/inputs/marginal.hpp"
#include "numerics/lanes.hpp"

namespace epiuq {
namespace {

using Pair = xsimd::make_sized_batch_t<double, 2>;

// Inputs stay this far from zero and infinity, so that models can divide by them.
constexpr double kTiny = 1e-300;
constexpr double kHuge = 1e150;

// Each point has its own polynomial. Reading it whole, two lanes wide, beats twenty gathers.
inline void apply_panel(const ScoreTable::Panel& panel, double& value, double& slope) {
  const Pair offset(value - panel.centre);
  const Pair square = offset * offset;
  const auto term = [&](std::size_t k) { return Pair::load_aligned(panel.terms[k].data()); };
  Pair even = term(ScoreTable::kTerms - 2);
  Pair odd = term(ScoreTable::kTerms - 1);
  for (std::size_t k = ScoreTable::kTerms - 2; k > 0; k -= 2) {
    even = xsimd::fma(even, square, term(k - 2));
    odd = xsimd::fma(odd, square, term(k - 1));
  }
  const Pair both = xsimd::fma(odd, offset, even);
  value = both.get(0);
  slope *= both.get(1);
}

// The same for a whole batch that lies in one panel.
Dual apply_panel(const ScoreTable::Panel& panel, const Dual& x) {
  const Lanes offset = x.value - panel.centre;
  Dual sum{panel.terms.back()[0], panel.terms.back()[1]};
  for (std::size_t k = ScoreTable::kTerms - 1; k-- > 0;) {
    sum = {xsimd::fma(sum.value, offset, Lanes(panel.terms[k][0])),
           xsimd::fma(sum.slope, offset, Lanes(panel.terms[k][1]))};
  }
  return {sum.value, sum.slope * x.slope};
}

void look_up(const MarginalView& marginal, std::size_t count, Column& column,
             std::uint32_t* piece) {
  constexpr double last_cell = ScoreTable::kGuideCells - 1;
  // On a tensor grid most points repeat the one before.
  double last_z = kNaN;
  double coordinate = 0;
  double stretch = 0;
  std::uint32_t last_piece = 0;
  for (std::size_t i = 0; i < count; ++i) {
    const double z = column.value[i];
    if (z != last_z) {
      double cell = (z - ScoreTable::kGuideStart) * ScoreTable::kGuideDensity;
      cell = cell > 0 ? cell : 0;
      cell = cell < last_cell ? cell : last_cell;
      const ScoreTable::Panel* panel = marginal.panels + marginal.guide[static_cast<int>(cell)];
      while (z > panel->end) ++panel;
      last_z = coordinate = z;
      stretch = 1;
      apply_panel(*panel, coordinate, stretch);
      last_piece = panel->piece;
    }
    column.value[i] = coordinate;
    column.slope[i] *= stretch;
    piece[i] = piece[i] * 1021 + last_piece;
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

// A value outside the support lands far beyond the table.
Dual enter_chart(const Chart& chart, const Dual& x, const Lanes& complement) {
  if (chart.kind == Chart::Kind::line || chart.kind == Chart::Kind::sinh) {
    const Dual shift = (x - chart.centre) * (1 / chart.left);
    if (chart.kind == Chart::Kind::line) return shift;
    return {xsimd::asinh(shift.value), shift.slope / xsimd::sqrt(1.0 + shift.value * shift.value)};
  }
  const Dual rise =
      chart.kind == Chart::Kind::below ? constant(1.0) : (x - chart.lower) * (1 / chart.left);
  const Dual room{chart.upper == 1 ? complement : chart.upper - x.value, -x.slope};
  const Dual fall = chart.kind == Chart::Kind::above ? constant(1.0) : room * (1 / chart.right);
  const Dual outside = constant(xsimd::select(rise.value > 0.0, Lanes(1e20), Lanes(-1e20)));
  // One division serves the ratio and its slope.
  const Lanes inverse = 1.0 / (rise.value * fall.value);
  const Dual coordinate{xsimd::log(rise.value * inverse * rise.value),
                        (rise.slope * fall.value - fall.slope * rise.value) * inverse};
  return choose((rise.value > 0.0) & (fall.value > 0.0), coordinate, outside);
}

}  // namespace

template <InstructionSet Set>
void score_kernel(const MarginalView& marginal, std::size_t count, Column& column) {
  for (std::size_t i = 0; i < count; i += Lanes::size) {
    const Dual coordinate =
        enter_chart(marginal.chart, {load(&column.value[i]), load(&column.slope[i])},
                    load(&column.complement[i]));
    store(&column.value[i], xsimd::clip(coordinate.value, Lanes(-1e20), Lanes(1e20)));
    store(&column.slope[i], coordinate.slope);
  }
  const ScoreTable::Panel* panel = marginal.inverse + marginal.guide[ScoreTable::kGuideCells / 2];
  const auto seek = [&](double coordinate) {
    while (coordinate > panel->end) ++panel;
    while (panel != marginal.inverse && coordinate <= (panel - 1)->end) --panel;
  };
  for (std::size_t i = 0; i < count; i += Lanes::size) {
    const Dual coordinate{load(&column.value[i]), load(&column.slope[i])};
    seek(column.value[i]);
    const double start = panel == marginal.inverse ? -kInfinity : (panel - 1)->end;
    if (xsimd::all((coordinate.value > start) & (coordinate.value <= panel->end))) {
      const Dual score = apply_panel(*panel, coordinate);
      store(&column.value[i], score.value);
      store(&column.slope[i], score.slope);
      continue;
    }
    for (std::size_t k = i; k < i + Lanes::size; ++k) {
      seek(column.value[k]);
      apply_panel(*panel, column.value[k], column.slope[k]);
    }
  }
}

template void score_kernel<kCompiledSet>(const MarginalView&, std::size_t, Column&);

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
