// The pages to watch, and what the crawler remembers about them besides the engine's snapshot.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <unordered_map>

struct Page {
    std::string url;
    double importance = 1;
    std::uint64_t host = 0;
    // From the last full response: its validators, and the hash of its body (0 before the first).
    std::string etag;
    std::string last_modified;
    std::uint64_t digest = 0;
};

// By key, which is the hash of the URL.
using Pages = std::unordered_map<std::uint64_t, Page>;

constexpr std::uint64_t empty_hash = 0xcbf29ce484222325;

// FNV-1a, which unlike std::hash is the same in every run. Pass the last result to continue.
std::uint64_t hash(std::string_view bytes, std::uint64_t so_far = empty_hash);

// Each throws std::runtime_error.
Pages read_pages(const std::string &path);
void load_validators(const std::string &path, Pages &pages);
void save_validators(const std::string &path, const Pages &pages);
