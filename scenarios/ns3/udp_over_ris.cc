// ns-3 moves the nodes and carries UDP flows; rissim sets the rate of each node's link.
// docs/ns3.md says how to build and run it. It prints CSV: for each step and user, the
// rate that rissim gave and the rate that ns-3's sink received.

#include <ns3/applications-module.h>
#include <ns3/core-module.h>
#include <ns3/internet-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/point-to-point-module.h>

#include <iostream>
#include <sstream>
#include <sys/wait.h>
#include <unistd.h>

using namespace ns3;

namespace {

constexpr double STEP_S = 0.1;
constexpr int PAYLOAD_BYTES = 1400, HEADER_BYTES = 30; // UDP, IPv4 and PPP
// A slower link would hold one packet for longer than a step, so it counts as down.
constexpr double LEAST_BPS = 2e5;

// `rissim serve` as a child process.
class Rissim {
  public:
    explicit Rissim(const std::string& program) {
        // ns-3's --RngSeed and --RngRun choose rissim's channels too, as in the module.
        uint64_t rngSeed = RngSeedManager::GetSeed(), rngRun = RngSeedManager::GetRun();
        uint64_t seed = rngSeed == 1 && rngRun == 1 ? 0 : ((rngSeed << 32) + rngRun) & INT64_MAX;
        std::string seedOption = "--seed=" + std::to_string(seed);
        int down[2], up[2];
        NS_ABORT_MSG_IF(pipe(down) || pipe(up) || (m_pid = fork()) < 0, "cannot start rissim");
        if (m_pid == 0) {
            dup2(down[0], STDIN_FILENO);
            dup2(up[1], STDOUT_FILENO);
            for (int end : {down[0], down[1], up[0], up[1]}) close(end);
            execlp(program.c_str(), program.c_str(), "serve", seedOption.c_str(), nullptr);
            perror(program.c_str());
            _exit(127);
        }
        close(down[0]);
        close(up[1]);
        m_requests = fdopen(down[1], "w");
        m_replies = fdopen(up[0], "r");
        NS_ABORT_MSG_IF(Numbers(Read(), "protocol").at(0) != 1, "unknown protocol version");
    }

    ~Rissim() {
        fclose(m_requests);
        waitpid(m_pid, nullptr, 0);
        fclose(m_replies);
    }

    std::string Ask(const std::string& request) {
        fprintf(m_requests, "%s\n", request.c_str());
        fflush(m_requests);
        return Read();
    }

    // The number, or the flat list of numbers, under a key: all the JSON that this needs.
    static std::vector<double> Numbers(const std::string& reply, const std::string& key) {
        size_t at = reply.find('"' + key + "\":");
        NS_ABORT_MSG_IF(at == std::string::npos, "rissim answered: " << reply);
        std::istringstream text(reply.substr(at + key.size() + 3));
        if (text.peek() == '[') text.get();
        std::vector<double> numbers;
        for (double number; text >> number; text.get()) numbers.push_back(number);
        return numbers;
    }

  private:
    std::string Read() {
        std::string line;
        for (int c; (c = fgetc(m_replies)) != '\n'; line += char(c)) {
            NS_ABORT_MSG_IF(c == EOF, "rissim has stopped");
        }
        return line;
    }

    pid_t m_pid;
    FILE *m_requests, *m_replies;
};

struct Link {
    Ptr<MobilityModel> mobility;
    Ptr<NetDevice> sender;
    Ptr<RateErrorModel> down;
    Ptr<PacketSink> sink;
    double rateBps = 0;
    uint64_t receivedBytes = 0;
};

Link Connect(Ptr<Node> station, Ptr<Node> user, Ipv4AddressHelper& addresses) {
    PointToPointHelper wire;
    wire.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("5p"));
    wire.DisableFlowControl();
    NetDeviceContainer devices = wire.Install(station, user);
    Ipv4Address target = addresses.Assign(devices).GetAddress(1);
    addresses.NewNetwork();

    auto down = CreateObject<RateErrorModel>();
    down->SetRate(1);
    devices.Get(1)->SetAttribute("ReceiveErrorModel", PointerValue(down));

    // More than any link here carries, to match rissim's full buffers.
    OnOffHelper source("ns3::UdpSocketFactory", InetSocketAddress(target, 9));
    source.SetConstantRate(DataRate("40Mbps"), PAYLOAD_BYTES);
    source.Install(station);
    PacketSinkHelper sink("ns3::UdpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), 9));
    auto application = DynamicCast<PacketSink>(sink.Install(user).Get(0));
    return {user->GetObject<MobilityModel>(), devices.Get(0), down, application};
}

void SetRates(Rissim& rissim, std::vector<Link>& links) {
    std::ostringstream request;
    request.precision(12);
    request << R"({"type":"step","until_s":)" << Simulator::Now().GetSeconds() + STEP_S
            << R"(,"users":[)";
    for (size_t k = 0; k < links.size(); ++k) {
        Vector place = links[k].mobility->GetPosition();
        request << (k ? "," : "") << R"({"id":)" << k << R"(,"x_m":)" << place.x << R"(,"y_m":)"
                << place.y << "}";
    }
    std::vector<double> rates = Rissim::Numbers(rissim.Ask(request.str() + "]}"), "capacity_bps");
    for (size_t k = 0; k < links.size(); ++k) {
        double rateBps = links[k].rateBps = rates.at(k);
        links[k].sender->SetAttribute("DataRate", DataRateValue(DataRate(std::max(rateBps, LEAST_BPS))));
        rateBps < LEAST_BPS ? links[k].down->Enable() : links[k].down->Disable();
    }
}

void PrintStep(std::vector<Link>& links) {
    for (size_t k = 0; k < links.size(); ++k) {
        Link& link = links[k];
        double packets = double(link.sink->GetTotalRx() - link.receivedBytes) / PAYLOAD_BYTES;
        link.receivedBytes = link.sink->GetTotalRx();
        std::cout << Simulator::Now().GetSeconds() << ',' << k << ',' << link.rateBps << ','
                  << packets * (PAYLOAD_BYTES + HEADER_BYTES) * 8 / STEP_S << '\n';
    }
}

} // namespace

int main(int argc, char* argv[]) {
    uint32_t userCount = 4;
    double durationS = 10;
    std::string program = "rissim";
    CommandLine options;
    options.AddValue("users", "number of users", userCount);
    options.AddValue("duration", "seconds", durationS);
    options.AddValue("rissim", "the rissim command", program);
    options.Parse(argc, argv);

    NodeContainer station(1), users(userCount);
    auto square = CreateObject<RandomRectanglePositionAllocator>();
    for (auto axis : {"X", "Y"}) {
        square->SetAttribute(axis, StringValue("ns3::UniformRandomVariable[Min=-150|Max=150]"));
    }
    MobilityHelper mobility;
    mobility.SetPositionAllocator(square);
    mobility.SetMobilityModel("ns3::RandomWaypointMobilityModel",
                              "Speed", StringValue("ns3::ConstantRandomVariable[Constant=10]"),
                              "Pause", StringValue("ns3::ConstantRandomVariable[Constant=0]"),
                              "PositionAllocator", PointerValue(square));
    mobility.Install(users);
    InternetStackHelper().Install(NodeContainer(station, users));

    Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.252");
    std::vector<Link> links;
    for (uint32_t k = 0; k < userCount; ++k) {
        links.push_back(Connect(station.Get(0), users.Get(k), addresses));
    }

    Rissim rissim(program);
    std::cout << "time_s,user,rissim_bps,received_bps\n";
    for (int step = 0; step < std::lround(durationS / STEP_S); ++step) {
        SetRates(rissim, links);
        Simulator::Stop(Seconds(STEP_S));
        Simulator::Run();
        PrintStep(links);
    }
    std::cerr << rissim.Ask(R"({"type":"end"})") << '\n';
    Simulator::Destroy();
}
