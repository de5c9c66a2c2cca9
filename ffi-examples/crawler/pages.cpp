#include "pages.hpp"

#include <curl/curl.h>

#include <algorithm>
#include <cctype>
#include <filesystem>
#include <fstream>
#include <iomanip>
#include <memory>
#include <sstream>
#include <stdexcept>

std::uint64_t hash(std::string_view bytes, std::uint64_t so_far) {
    for (const unsigned char byte : bytes) so_far = (so_far ^ byte) * 0x100000001b3;
    return so_far;
}

namespace {

// One part of a URL, in lower case; empty if the URL is not valid.
std::string part_of(const std::string &url, CURLUPart which) {
    const std::unique_ptr<CURLU, void (*)(CURLU *)> parsed(curl_url(), curl_url_cleanup);
    char *raw = nullptr;
    if (curl_url_set(parsed.get(), CURLUPART_URL, url.c_str(), 0) || curl_url_get(parsed.get(), which, &raw, 0)) return "";
    std::string part = raw;
    curl_free(raw);
    std::transform(part.begin(), part.end(), part.begin(), [](unsigned char letter) { return std::tolower(letter); });
    return part;
}

} // namespace

Pages read_pages(const std::string &path) {
    std::ifstream file(path);
    if (!file) throw std::runtime_error("cannot read " + path);
    Pages pages;
    std::string line;
    for (long number = 1; std::getline(file, line); ++number) {
        const auto refuse = [&](const std::string &problem) {
            return std::runtime_error(path + ", line " + std::to_string(number) + ": " + problem);
        };
        if (line.find('\0') != std::string::npos) throw refuse("this looks like UTF-16; save the file as UTF-8");
        if (line.rfind("\xef\xbb\xbf", 0) == 0) line.erase(0, 3);
        std::istringstream words(line);
        Page page;
        if (!(words >> page.url) || page.url[0] == '#') continue;
        if (!words.eof() && !(words >> std::ws).eof()) {
            std::string rest;
            if (!(words >> page.importance) || page.importance < 0 || words >> rest) {
                throw refuse("expected a URL, and maybe an importance such as 2.5");
            }
        }
        const std::string scheme = part_of(page.url, CURLUPART_SCHEME);
        if (scheme != "http" && scheme != "https") throw refuse("this is not an http or https URL");
        page.host = hash(part_of(page.url, CURLUPART_HOST));
        pages.emplace(hash(page.url), page);
    }
    if (pages.empty()) throw std::runtime_error(path + " holds no URLs");
    return pages;
}

// A missing or cut file only costs some full fetches.
void load_validators(const std::string &path, Pages &pages) {
    std::ifstream file(path);
    std::uint64_t key = 0;
    for (Page saved; file >> key >> saved.digest >> std::quoted(saved.etag) >> std::quoted(saved.last_modified);) {
        if (const auto found = pages.find(key); found != pages.end()) {
            found->second.digest = saved.digest;
            found->second.etag = saved.etag;
            found->second.last_modified = saved.last_modified;
        }
    }
}

void save_validators(const std::string &path, const Pages &pages) {
    const std::string draft = path + ".tmp";
    std::ofstream file(draft);
    for (const auto &[key, page] : pages) {
        file << key << ' ' << page.digest << ' ' << std::quoted(page.etag) << ' ' << std::quoted(page.last_modified) << '\n';
    }
    file.close();
    if (!file) throw std::runtime_error("cannot write " + draft);
    std::filesystem::rename(draft, path);
}
