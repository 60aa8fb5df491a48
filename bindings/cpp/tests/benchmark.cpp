// The C++ side of the benchmark compare_languages, which describes the arguments and the commands.
#include <nearbox.hpp>

#include <fstream>
#include <iomanip>
#include <iostream>

namespace {

struct Passage {
    nearbox::Id<Passage> id;
    std::string label;
    std::vector<float> embedding;
};
NEARBOX_ENTITY(Passage, NEARBOX_FIELD(label), NEARBOX_FIELD(embedding, "vector(dims = 384)"));

std::vector<Passage> read_passages(const char *path) {
    std::ifstream file(path, std::ios::binary);
    std::vector<Passage> passages;
    std::vector<float> vector(384);
    while (file.read(reinterpret_cast<char *>(vector.data()),
                     static_cast<std::streamsize>(vector.size() * sizeof(float)))) {
        passages.push_back({{}, "a passage", vector});
    }
    return passages;
}

std::uint64_t search(const nearbox::Collection<Passage> &passages, nearbox::Span<Passage> queries) {
    std::uint64_t sum = 0;
    for (const Passage &query : queries) {
        sum += passages.search(nearbox::Search(10).near_to(query.embedding))[0].object.id.value;
    }
    return sum;
}

std::uint64_t load(const char *path, nearbox::Span<Passage> batch) {
    return nearbox::Store::open<Passage>(path).collection<Passage>().put_many(batch).size();
}

} // namespace

int main(int argc, char **argv) {
    if (argc != 4) {
        return 2;
    }
    const std::vector<Passage> all = read_passages(argv[1]);
    nearbox::Options options;
    options.read_only = true;
    const auto passages = nearbox::Store::open(argv[2], options).collection<Passage>();
    char command = 0;
    std::size_t first = 0;
    std::size_t count = 0;
    while (std::cin >> command >> first >> count) {
        const nearbox::Span<Passage> part(&all[first], count);
        const auto start = std::chrono::steady_clock::now();
        const std::uint64_t answer = command == 's' ? search(passages, part) : load(argv[3], part);
        const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
        std::cout << std::setprecision(9) << taken.count() << ' ' << answer << std::endl;
    }
}
