// Run an exported detector with libtorch: detect detector.pt scan.bin
#include <torch/script.h>

#include <cstdio>
#include <fstream>
#include <iterator>
#include <stdexcept>
#include <string>
#include <vector>

static torch::Tensor read_scan(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  std::vector<char> bytes(std::istreambuf_iterator<char>(file), {});
  if (!file || bytes.size() % 16 != 0) throw std::runtime_error(path + " is not a file of 4-column float32 points");
  return torch::from_blob(bytes.data(), {static_cast<int64_t>(bytes.size() / 16), 4}, torch::kFloat32).clone();
}

int main(int argc, char** argv) {
  if (argc != 3) {
    std::fprintf(stderr, "usage: %s detector.pt scan.bin\n", argv[0]);
    return 2;
  }
  try {
    c10::InferenceMode no_gradients;
    torch::jit::Module detector = torch::jit::load(argv[1]);
    const auto names = detector.attr("class_names").toList();
    const auto found = detector.forward({read_scan(argv[2])}).toGenericDict();
    const auto labels = found.at("labels").toTensor(), scores = found.at("scores").toTensor();
    const auto boxes = found.at("boxes").toTensor();
    const auto sigmas = found.at("covariance").toTensor().diagonal(0, 1, 2).sqrt();
    for (int64_t k = 0; k < boxes.size(0); ++k) {
      std::printf("%s %.2f x=%.2f+-%.2f y=%.2f+-%.2f\n", names.get(labels[k].item<int64_t>()).toStringRef().c_str(),
                  scores[k].item<float>(), boxes[k][0].item<float>(), sigmas[k][0].item<float>(),
                  boxes[k][1].item<float>(), sigmas[k][1].item<float>());
    }
  } catch (const std::exception& error) {
    std::fprintf(stderr, "error: %s\n", error.what());
    return 1;
  }
}
