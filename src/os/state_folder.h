#pragma once

#include "journal/folder.h"

namespace mcring {

// Opens the folder, or makes it, and locks it for as long as the result lives. Throws a FolderError that says
// what to do if it cannot, or if another process has it.
std::unique_ptr<journal::Folder> open_state_folder(const std::string& path);

}  // namespace mcring
