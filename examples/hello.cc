// Makes a volume, stores a file in it, and reads that back.
//
//   hello volume.img
#include <epsfs/epsfs.h>

#include <iostream>
#include <system_error>

int main(int count, char** words) {
  if (count != 2) {
    std::cerr << "usage: hello NEW_IMAGE\n";
    return 2;
  }
  try {
    epsfs::Filesystem::Create(words[1], {.size_bytes = 64 << 20, .label = "hello"});
    const epsfs::Filesystem volume = epsfs::Filesystem::Open(words[1]);
    const epsfs::Directory notes = volume.Root().MakeDirectory("notes");
    notes.WriteFile("greeting", "Hello, ", {.permissions = 0600});
    notes.OpenFile("greeting").Append("world\n");
    for (const epsfs::ListedName& listed : notes.List()) {
      std::cout << listed.name << ": " << notes.ReadFile(listed.name);
    }
    volume.Close();
  } catch (const std::system_error& error) {
    std::cerr << "hello: " << error.what() << '\n';
    return 1;
  }
}
