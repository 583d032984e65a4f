// Walking users download over TCP from a base station that rissim simulates: without end, or a page
// of --pageBytes every --pageInterval seconds. The last line printed is JSON.

#include "ns3/bulk-send-helper.h"
#include "ns3/command-line.h"
#include "ns3/config.h"
#include "ns3/integer.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/mobility-helper.h"
#include "ns3/packet-sink-helper.h"
#include "ns3/packet-sink.h"
#include "ns3/pointer.h"
#include "ns3/rissim-helper.h"
#include "ns3/rng-seed-manager.h"
#include "ns3/string.h"
#include "ns3/uinteger.h"

#include <cmath>
#include <iostream>
#include <list>

using namespace ns3;

/// One TCP connection.
struct Download
{
    Time start;           //!< When it is asked for
    uint64_t bytes;       //!< Its size; 0 for no end
    Ptr<PacketSink> sink; //!< Its receiver
    Time end;             //!< When its last byte came; 0 until then
};

static void
NoteProgress(Download* download, Ptr<const Packet>, const Address&)
{
    if (download->sink->GetTotalRx() == download->bytes)
    {
        download->end = Simulator::Now();
    }
}

static void
Schedule(Download& download, Ptr<Node> station, Ptr<Node> user, InetSocketAddress address)
{
    BulkSendHelper source("ns3::TcpSocketFactory", address);
    source.SetAttribute("MaxBytes", UintegerValue(download.bytes));
    source.SetAttribute("SendSize", UintegerValue(16 * 1448));
    source.Install(station).Start(download.start);
    PacketSinkHelper sink("ns3::TcpSocketFactory", address);
    download.sink = DynamicCast<PacketSink>(sink.Install(user).Get(0));
    download.sink->TraceConnectWithoutContext("Rx", MakeBoundCallback(&NoteProgress, &download));
}

static void
LetWalk(NodeContainer users, double sideM)
{
    auto square = CreateObject<RandomRectanglePositionAllocator>();
    std::string half = std::to_string(sideM / 2);
    StringValue across("ns3::UniformRandomVariable[Min=-" + half + "|Max=" + half + "]");
    square->SetAttribute("X", across);
    square->SetAttribute("Y", across);
    MobilityHelper mobility;
    mobility.SetPositionAllocator(square);
    mobility.SetMobilityModel("ns3::RandomWaypointMobilityModel",
                              "Speed",
                              StringValue("ns3::UniformRandomVariable[Min=0.5|Max=1.5]"),
                              "PositionAllocator",
                              PointerValue(square));
    mobility.Install(users);
}

int
main(int argc, char* argv[])
{
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
    uint32_t userCount = 4;
    int64_t seed = -1;
    uint64_t pageBytes = 0;
    double durationS = 10;
    double pageIntervalS = 5;
    double sideM = 300;
    CommandLine options(__FILE__);
    options.AddValue("users", "How many users", userCount);
    options.AddValue("duration", "Seconds, rounded up to whole slots", durationS);
    options.AddValue("seed", "Of the walks and the channels. Negative: use RngRun", seed);
    options.AddValue("side", "Metres: the square that users walk in", sideM);
    options.AddValue("pageBytes", "The size of a page; 0 for one endless download", pageBytes);
    options.AddValue("pageInterval", "Seconds between a user's pages", pageIntervalS);
    options.AddValue("scenario", "ns3::RissimChannel::Scenario");
    options.AddValue("controller", "ns3::RissimChannel::Controller");
    options.AddValue("settings", "ns3::RissimChannel::Settings");
    options.AddValue("out", "ns3::RissimChannel::OutputFolder");
    options.AddValue("rissim", "ns3::RissimChannel::Program");
    options.Parse(argc, argv);
    NS_ABORT_MSG_IF(!(durationS > 0) || userCount > 1000, "give a duration, and up to 1000 users");
    NS_ABORT_MSG_IF(pageBytes && !(durationS < 5e4 * pageIntervalS), "pageInterval is too short");

    RissimHelper rissim;
    if (seed >= 0)
    {
        RngSeedManager::SetRun(RngSeedManager::GetRun() + seed);
        rissim.SetChannelAttribute("Seed", IntegerValue(seed));
    }

    auto station = CreateObject<Node>();
    NodeContainer users(userCount);
    LetWalk(users, sideM);

    NetDeviceContainer devices = rissim.Install(station, users);

    InternetStackHelper internet;
    internet.SetIpv6StackInstall(false);
    internet.Install(NodeContainer(station, users));
    auto interfaces = Ipv4AddressHelper("10.0.0.0", "255.255.0.0").Assign(devices);

    std::list<Download> downloads;
    for (uint32_t user = 0; user < userCount; ++user)
    {
        uint16_t port = 1000;
        for (double startS = pageBytes ? pageIntervalS * user / userCount : 0; startS < durationS;
             startS += pageBytes ? pageIntervalS : durationS)
        {
            downloads.push_back({Seconds(startS), pageBytes, nullptr, Time()});
            InetSocketAddress address(interfaces.GetAddress(1 + user), port++);
            Schedule(downloads.back(), station, users.Get(user), address);
        }
    }

    Ptr<RissimChannel> cell = rissim.GetChannel();
    Simulator::Stop(cell->GetSlot() * int64_t(std::ceil(durationS / cell->GetSlot().GetSeconds() - 1e-6)));
    Simulator::Run();

    uint64_t receivedBytes = 0;
    std::string loadTimes;
    for (const auto& download : downloads)
    {
        receivedBytes += download.sink->GetTotalRx();
        if (download.end.IsStrictlyPositive())
        {
            double loadS = (download.end - download.start).GetSeconds();
            loadTimes += (loadTimes.empty() ? "" : ", ") + std::to_string(loadS);
        }
    }
    auto source = rissim.GetEnergySource();
    double energyJ = source->GetInitialEnergy() - source->GetRemainingEnergy();
    RissimChannel::Bytes bytes = cell->GetBytes();
    std::string summary = cell->Finish();
    std::cout.precision(10);
    std::cout << R"({"received_bits": )" << 8 * receivedBytes << R"(, "energy_j": )" << energyJ
              << R"(, "offered_bytes": )" << bytes.offered << R"(, "delivered_bytes": )"
              << bytes.delivered << R"(, "queued_bytes": )" << bytes.queued
              << R"(, "dropped_bytes": )" << bytes.dropped << R"(, "downloads": )"
              << downloads.size() << R"(, "load_times_s": [)" << loadTimes << R"(], "rissim": )"
              << summary << "}" << std::endl;
    Simulator::Destroy();
    return 0;
}
