#pragma once

#include <string>
#include <vector>

namespace seawall {

// The instruction sets that were built and that this processor runs, narrowest first.
std::vector<std::string> available_isas();

// Call it before any kernel runs. The name must be one of those available.
void use_isa(const std::string& name);

}  // namespace seawall
