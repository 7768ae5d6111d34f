#include <pybind11/native_enum.h>

#include "bindings.hpp"
#include "rvt/law.hpp"
#include "rvt/response/function_response.hpp"
#include "rvt/response/model_response.hpp"

namespace epiuq::bindings {
namespace {

using namespace py::literals;
using namespace epiuq::rvt;

void bind_responses(py::module_& module) {
  py::native_enum<Model>(module, "Model", "enum.Enum")
      .value("si", Model::si)
      .value("sis", Model::sis)
      .value("linear", Model::linear)
      .value("bertalanffy", Model::bertalanffy)
      .finalize();
  py::native_enum<Question>(module, "Question", "enum.Enum")
      .value("state", Question::state)
      .value("rest", Question::rest)
      .value("reached", Question::reached)
      .value("reaches", Question::reaches)
      .value("passage", Question::passage)
      .finalize();
  py::native_enum<Omitted>(module, "Omitted", "enum.Enum")
      .value("start", Omitted::start)
      .value("beta", Omitted::beta)
      .value("removal", Omitted::removal)
      .finalize();
  py::native_enum<Link::Kind>(module, "LinkKind", "enum.Enum")
      .value("shift", Link::Kind::shift)
      .value("logistic", Link::Kind::logistic)
      .value("exponential", Link::Kind::exponential)
      .value("cube", Link::Kind::cube)
      .value("endemic", Link::Kind::endemic)
      .finalize();

  py::class_<Link>(module, "Link")
      .def(py::init<Link::Kind, double, double, double>(), "kind"_a, "sign"_a, "origin"_a,
           "origin_complement"_a)
      .def("level", &Link::level, "x"_a);

  using SharedSpace = std::shared_ptr<const Space>;
  py::classh<ResponseFunction>(module, "ResponseFunction")
      .def_static(
          "of_model",
          [](SharedSpace space, Model model, Question question, bool start_is_infected,
             bool from_start, double sense, double threshold, Omitted omitted,
             double fixed) -> std::shared_ptr<ResponseFunction> {
            const ModelQuery query{
                model, question, start_is_infected, from_start, {sense, threshold}, omitted, fixed};
            return std::make_shared<ModelResponse>(std::move(space), query);
          },
          py::arg("space").none(false), "model"_a, "question"_a, "start_is_infected"_a,
          "from_start"_a, "sense"_a, "threshold"_a, "omitted"_a = Omitted::removal, "fixed"_a = 0.0)
      .def_static(
          "of_function",
          [](const SharedSpace& space, py::function function) -> std::shared_ptr<ResponseFunction> {
            return std::make_shared<FunctionResponse>(
                space, point_function(std::move(function), space->arguments().size()));
          },
          py::arg("space").none(false), "function"_a);
}

py::tuple smooth_moment(const Law& law, int order, bool central, const Array& times,
                        double tolerance) {
  return to_arrays(
      released([&] { return law.moment(order, central, view(times), tolerance, true); }));
}

// The lower and the upper end at each time in turn.
Array support(const Law& law, const Array& times) {
  return to_array(released([&] {
    std::vector<double> ends;
    for (const double time : view(times)) {
      checkpoint();
      for (const double end : law.support(time)) ends.push_back(end);
    }
    return ends;
  }));
}

Array sobol(const Law& law, const Array& times, double tolerance) {
  std::vector<double> numbers;
  for (const auto& [first, total, error] :
       released([&] { return law.sobol(view(times), tolerance); })) {
    numbers.insert(numbers.end(), first.begin(), first.end());
    numbers.insert(numbers.end(), total.begin(), total.end());
    numbers.push_back(error);
  }
  return to_array(numbers);
}

void bind_law(py::module_& module) {
  using SharedResponse = std::shared_ptr<const ResponseFunction>;
  py::class_<Passage>(module, "Passage")
      .def(py::init<SharedResponse, double, double, double>(), py::arg("reached").none(false),
           "level"_a, "already"_a, "probability"_a);

  py::class_<Law, Engine>(module, "RvtLaw")
      .def(py::init<SharedResponse, const Link&, std::optional<Passage>>(),
           py::arg("response").none(false), "link"_a, "passage"_a = py::none())
      .def("by_gauss_kronrod",
           [](const Law& law) { return law.with_method(Method::gauss_kronrod); })
      .def("smooth_moment", smooth_moment, "order"_a, "central"_a, "times"_a, "tolerance"_a)
      .def("support", support, "times"_a)
      .def(
          "constant",
          [](const Law& law, const Array& times) {
            return to_array(released([&] { return law.constants(view(times)); }));
          },
          "times"_a)
      .def(
          "values",
          [](const Law& law, const Array& rows, const Array& times) {
            const std::vector<Point> points = to_points(rows);
            return to_array(released([&] { return law.values(points, view(times)); }));
          },
          "points"_a, "times"_a)
      .def(
          "covariance",
          [](const Law& law, const Array& first, const Array& second, double tolerance) {
            const Values paired = view_beside(second, first);
            return to_arrays(
                released([&] { return law.covariance(view(first), paired, tolerance); }));
          },
          "first_times"_a, "second_times"_a, "tolerance"_a)
      .def("has_joint_density", &Law::has_joint_density, "first_time"_a, "second_time"_a)
      .def(
          "joint_density",
          [](const Law& law, const Array& x1, const Array& t1, const Array& x2, const Array& t2,
             double tolerance) {
            const std::array paired{view_beside(t1, x1), view_beside(x2, x1), view_beside(t2, x1)};
            return to_arrays(released([&] {
              return law.joint_density(view(x1), paired[0], paired[1], paired[2], tolerance);
            }));
          },
          "first_x"_a, "first_times"_a, "second_x"_a, "second_times"_a, "tolerance"_a)
      .def("sobol", sobol, "times"_a, "tolerance"_a);
}

}  // namespace

void bind_rvt(py::module_& module) {
  bind_responses(module);
  bind_law(module);
}

}  // namespace epiuq::bindings
