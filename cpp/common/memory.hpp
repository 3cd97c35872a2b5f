#pragma once

#include "common/basics.hpp"

namespace seawall {

// Fresh pages can cost more than the arithmetic on them, and huge ones far less.
void prefer_huge_pages(void* data, Index bytes);

// The contents are lost if the size changes.
template <class Dense>
void resize_large(Dense& vector, Index size) {
  if (vector.size() == size) return;
  vector.resize(size);
  prefer_huge_pages(vector.data(), size * Index(sizeof(*vector.data())));
}

}  // namespace seawall
