// Moves an amount between two accounts, each a file, and notes that in a third. Wherever the power
// fails, all three files have changed or none has.
//
//   ledger volume.img alice bob 30
#include <epsfs/epsfs.h>

#include <iostream>

namespace {

int64_t Balance(const epsfs::Directory& root, const std::string& account) {
  return root.Find(account) ? std::stoll(root.ReadFile(account)) : 0;
}

}  // namespace

int main(int count, char** words) {
  if (count != 5 || std::string_view(words[2]) == words[3]) {
    std::cerr << "usage: ledger VOLUME FROM TO AMOUNT\n";
    return 2;
  }
  try {
    const epsfs::Filesystem volume = epsfs::Filesystem::Open(words[1]);
    const epsfs::Directory root = volume.Root();
    const std::string from = words[2];
    const std::string to = words[3];
    const int amount = std::stoi(words[4]);

    epsfs::WriteBatch batch;
    if (!root.Find("journal")) batch.WriteFile("journal", "");
    batch.WriteFile(from, std::to_string(Balance(root, from) - amount) + '\n');
    batch.WriteFile(to, std::to_string(Balance(root, to) + amount) + '\n');
    batch.Append("journal", from + " pays " + to + ' ' + std::to_string(amount) + '\n');
    root.Apply(batch);
    volume.Close();
  } catch (const std::exception& error) {
    std::cerr << "ledger: " << error.what() << '\n';
    return 1;
  }
}
