#pragma once

#include <cstddef>
#include <filesystem>

namespace mcring {

// The CPUs that this process may run on, or fewer if a cgroup's quota allows fewer. Tests pass another
// `root`.
size_t usable_cpus(const std::filesystem::path& root = "/");

// Raises the limit on open files as far as is allowed, and returns it.
size_t raise_file_limit();

}  // namespace mcring
