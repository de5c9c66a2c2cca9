#include "fetch.hpp"

#include <algorithm>
#include <cstdlib>
#include <iostream>

namespace {

constexpr std::size_t most_body_bytes = 64 << 20;

std::optional<recrawl::Time> http_date(const std::string &text) {
    const time_t time = curl_getdate(text.c_str(), nullptr);
    if (time < 0) return std::nullopt;
    return recrawl::Time(recrawl::Seconds(static_cast<double>(time)));
}

} // namespace

Fetch::Fetch(CURLM *multi, recrawl::Lease lease, Page &page, const Options &options)
    : multi_(multi), lease_(std::move(lease)), page_(page) {
    if (!easy_) throw std::bad_alloc();
    // A server ignores If-Modified-Since beside If-None-Match (RFC 9110, 13.1.3), so send one.
    if (!page.etag.empty()) {
        headers_.reset(curl_slist_append(nullptr, ("If-None-Match: " + page.etag).c_str()));
    } else if (!page.last_modified.empty()) {
        headers_.reset(curl_slist_append(nullptr, ("If-Modified-Since: " + page.last_modified).c_str()));
    }
    // Redirects are not followed: they would be requests that no budget or host gap has allowed.
    curl_easy_setopt(handle(), CURLOPT_URL, page.url.c_str());
    curl_easy_setopt(handle(), CURLOPT_HTTPHEADER, headers_.get());
    curl_easy_setopt(handle(), CURLOPT_USERAGENT, options.agent.c_str());
    curl_easy_setopt(handle(), CURLOPT_ACCEPT_ENCODING, "");
    curl_easy_setopt(handle(), CURLOPT_TIMEOUT_MS, static_cast<long>(options.timeout * 1000));
    curl_easy_setopt(handle(), CURLOPT_WRITEFUNCTION, take_body);
    curl_easy_setopt(handle(), CURLOPT_WRITEDATA, this);
    if (const CURLMcode code = curl_multi_add_handle(multi_, handle())) throw std::runtime_error(curl_multi_strerror(code));
}

Fetch::~Fetch() { curl_multi_remove_handle(multi_, handle()); }

std::size_t Fetch::take_body(char *bytes, std::size_t size, std::size_t count, void *fetch) {
    auto &self = *static_cast<Fetch *>(fetch);
    self.digest_ = hash({bytes, size * count}, self.digest_);
    self.received_ += size * count;
    return self.received_ <= most_body_bytes ? size * count : 0;
}

std::string Fetch::header(const char *name) const {
    curl_header *found = nullptr;
    return curl_easy_header(handle(), name, 0, CURLH_HEADER, -1, &found) == CURLHE_OK ? found->value : "";
}

// Seconds, or a date. A date is measured against the server's own clock, which may differ from ours.
recrawl::Seconds Fetch::retry_after(recrawl::Time now) const {
    const std::string text = header("Retry-After");
    if (text.find_first_not_of("0123456789") == std::string::npos) return recrawl::Seconds(std::strtod(text.c_str(), nullptr));
    const auto until = http_date(text);
    return until ? std::max(*until - http_date(header("Date")).value_or(now), recrawl::Seconds(0)) : recrawl::Seconds(0);
}

void Fetch::fetched(recrawl::Time now) {
    page_.etag = header("ETag");
    page_.last_modified = header("Last-Modified");
    if (page_.digest != 0 && page_.digest != digest_) std::cout << "changed " << page_.url << std::endl;
    page_.digest = digest_;
    lease_.report_digest(digest_, now, http_date(page_.last_modified));
}

void Fetch::finish(CURLcode result, recrawl::Time now) {
    long status = 0;
    curl_easy_getinfo(handle(), CURLINFO_RESPONSE_CODE, &status);
    // The headers of a refusal count even if its body never arrives.
    if (status == 429 || (status == 503 && !header("Retry-After").empty())) {
        lease_.report_rate_limited(retry_after(now), now);
    } else if (result != CURLE_OK) {
        lease_.report(RECRAWL_FAILED, now);
        std::cerr << page_.url << ": " << (received_ > most_body_bytes ? "larger than 64 MB" : curl_easy_strerror(result)) << '\n';
        return;
    } else if (status == 304) {
        lease_.report(RECRAWL_UNCHANGED, now);
        return;
    } else if (status / 100 == 2) {
        return fetched(now);
    } else if (status == 302 || status == 303 || status == 307) {
        // The URL stays the one to watch, and for now its content is where it points.
        digest_ = hash(header("Location"), empty_hash);
        return fetched(now);
    } else if (status == 404 || status == 410 || status == 301 || status == 308) {
        lease_.report(RECRAWL_GONE, now);
    } else {
        lease_.report(RECRAWL_FAILED, now);
    }
    char *moved = nullptr;
    curl_easy_getinfo(handle(), CURLINFO_REDIRECT_URL, &moved);
    std::cerr << page_.url << ": HTTP " << status << (moved ? std::string(", list this instead: ") + moved : "") << '\n';
}
