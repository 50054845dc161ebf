// A visitor for std::visit, made of lambdas.
#pragma once

namespace epsfs {

template <typename... Visitors>
struct Overloaded : Visitors... {
  using Visitors::operator()...;
};

template <typename... Visitors>
Overloaded(Visitors...) -> Overloaded<Visitors...>;

}  // namespace epsfs
