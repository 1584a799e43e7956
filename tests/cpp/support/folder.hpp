#pragma once

/// The absolute path of tests/. Under ccache, __FILE__ is relative to the build folder.
const char* tests_folder();
