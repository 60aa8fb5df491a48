// Checks that each object in a store is the sample of every type, and adds one more. languages.rs has the same in Rust.
#include <nearbox.hpp>

#include <iostream>

#include "check.h"

namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;

struct Tag {
    nearbox::Id<Tag> id;
    std::string name;
};
NEARBOX_ENTITY(Tag, NEARBOX_FIELD(name));

enum class Priority { low, high };
NEARBOX_ENUM(Priority, NEARBOX_VARIANT(low).named("Low"), NEARBOX_VARIANT(high).named("High"));

struct Address {
    std::string city;
    std::optional<std::uint32_t> zip;

    bool operator==(const Address &other) const { return city == other.city && zip == other.zip; }
};
NEARBOX_STRUCT(Address, NEARBOX_FIELD(city), NEARBOX_FIELD(zip));

struct Dot {
    bool operator==(const Dot & /*other*/) const { return true; }
};
NEARBOX_STRUCT(Dot, "");

struct Circle {
    double radius;

    bool operator==(const Circle &other) const { return radius == other.radius; }
};
NEARBOX_STRUCT(Circle, NEARBOX_FIELD(radius));

struct Sample {
    nearbox::Id<Sample> id;
    bool truth;
    std::int8_t tiny;
    std::int16_t small;
    std::int32_t medium;
    std::int64_t large;
    nearbox::Int128 huge;
    std::uint8_t unsigned_tiny;
    std::uint16_t unsigned_small;
    std::uint32_t unsigned_medium;
    std::uint64_t unsigned_large;
    nearbox::UInt128 unsigned_huge;
    float single;
    double precise;
    std::string text;
    nearbox::Bytes bytes;
    nearbox::Timestamp instant;
    std::chrono::nanoseconds length;
    Priority priority;
    nearbox::Id<Tag> tag;
    std::optional<std::string> absent;
    std::optional<std::int32_t> present;
    std::vector<float> embedding;
    std::vector<std::int32_t> counts;
    std::vector<std::int16_t> shorts;
    std::vector<std::string> words;
    std::set<std::string> labels;
    std::map<std::string, double> scores;
    Address address;
    std::variant<Dot, Circle> shape;
    nearbox::Value meta;
};
NEARBOX_ENTITY(Sample, NEARBOX_FIELD(truth), NEARBOX_FIELD(tiny), NEARBOX_FIELD(small), NEARBOX_FIELD(medium, "index"),
               NEARBOX_FIELD(large), NEARBOX_FIELD(huge), NEARBOX_FIELD(unsigned_tiny), NEARBOX_FIELD(unsigned_small),
               NEARBOX_FIELD(unsigned_medium), NEARBOX_FIELD(unsigned_large), NEARBOX_FIELD(unsigned_huge),
               NEARBOX_FIELD(single), NEARBOX_FIELD(precise), NEARBOX_FIELD(text, "full_text"), NEARBOX_FIELD(bytes),
               NEARBOX_FIELD(instant), NEARBOX_FIELD(length), NEARBOX_FIELD(priority), NEARBOX_FIELD(tag),
               NEARBOX_FIELD(absent), NEARBOX_FIELD(present), NEARBOX_FIELD(embedding, "vector(dims = 3)"),
               NEARBOX_FIELD(counts), NEARBOX_FIELD(shorts), NEARBOX_FIELD(words), NEARBOX_FIELD(labels),
               NEARBOX_FIELD(scores), NEARBOX_FIELD(address), NEARBOX_FIELD(shape), NEARBOX_FIELD(meta));

Sample make_sample() {
    Sample sample{};
    sample.truth = true;
    sample.tiny = INT8_MIN;
    sample.small = INT16_MIN;
    sample.medium = INT32_MIN;
    sample.large = INT64_MIN;
    sample.huge = static_cast<nearbox::Int128>(nearbox::UInt128{1} << 127U);
    sample.unsigned_tiny = UINT8_MAX;
    sample.unsigned_small = UINT16_MAX;
    sample.unsigned_medium = UINT32_MAX;
    sample.unsigned_large = UINT64_MAX;
    sample.unsigned_huge = ~nearbox::UInt128{0};
    sample.single = 0.1F;
    sample.precise = 0.1;
    sample.text = "zwölf \0 🦀"s;
    sample.bytes = {0, 1, 255};
    sample.instant = nearbox::Timestamp(-1s - 1ns);
    sample.length = 90s + 1ns;
    sample.priority = Priority::high;
    sample.tag = {1};
    sample.present = 0;
    sample.embedding = {0.5, -1, 2};
    sample.counts = {INT32_MIN, 7};
    sample.shorts = {-300, 300};
    sample.words = {"b", ""};
    sample.labels = {"x", "y"};
    sample.scores = {{"a", 0.1}, {"b", -2}};
    sample.address = {"Oslo", 150};
    sample.shape = Circle{2.5};
    const nearbox::Value::List mixed{{"a"s}, {}, {true}, {1.5}};
    sample.meta = {nearbox::Value::Map{{"big", {UINT64_MAX}}, {"mixed", {mixed}}, {"page", {INT64_C(-3)}}}};
    return sample;
}

} // namespace

int main(int argc, char **argv) {
    CHECK(argc == 2);
    const Sample sample = make_sample();
    const auto store = nearbox::Store::open<Sample>(argv[1]);
    store.collection<Tag>().put({{1}, "home"});
    store.collection<Sample>().put(sample);
    const std::vector<Sample> all = store.collection<Sample>().find();
    for (const Sample &stored : all) {
        nearbox_entity(&sample).for_each([&](const auto &field) {
            check_at(stored.*field.subject == sample.*field.subject, field.name.data(), __FILE__, __LINE__);
        });
    }
    std::cout << all.size() << '\n';
}
