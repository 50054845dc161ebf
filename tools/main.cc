#include "tools/commands.h"

int main(int count, char** words) { return epsfs::tools::Run({words, words + count}); }
