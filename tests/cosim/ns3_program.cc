// A user's program, with nothing but the module's first interface. For two seconds, UDP goes to
// users: `rate` to the first, and 100 kbit/s to the second, and to a third who joins at 1 s. It
// prints one line of JSON.

#include "ns3/basic-energy-source-helper.h"
#include "ns3/command-line.h"
#include "ns3/double.h"
#include "ns3/flow-monitor-helper.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/mobility-helper.h"
#include "ns3/mobility-model.h"
#include "ns3/on-off-helper.h"
#include "ns3/packet-sink-helper.h"
#include "ns3/rissim-helper.h"
#include "ns3/traffic-control-helper.h"
#include "ns3/traffic-control-layer.h"

#include <algorithm>
#include <iostream>

using namespace ns3;

static double g_leastJ = 1e99;

static void
NoteEnergy(double, double remainingJ)
{
    g_leastJ = std::min(g_leastJ, remainingJ);
}

int
main(int argc, char* argv[])
{
    DataRate rate("100kbps");
    std::string disc;
    std::string order = "before";
    double batteryJ = 1e6;
    double leaveS = 9;
    CommandLine options(__FILE__);
    options.AddValue("rate", "Offered to the first user", rate);
    options.AddValue("disc", "The TypeId of a queue disc", disc);
    options.AddValue("order", "Install it before or after the addresses, or replace theirs", order);
    options.AddValue("battery", "Joules", batteryJ);
    options.AddValue("leave", "When the first user leaves, for 0.2 s", leaveS);
    options.AddValue("rissim", "ns3::RissimChannel::Program");
    options.Parse(argc, argv);

    NodeContainer station(1);
    NodeContainer users(2);
    NodeContainer latecomer(1);
    MobilityHelper mobility;
    mobility.InstallAll();
    users.Get(0)->GetObject<MobilityModel>()->SetPosition({60, 60, 0});
    users.Get(1)->GetObject<MobilityModel>()->SetPosition({-100, -10, 0});
    latecomer.Get(0)->GetObject<MobilityModel>()->SetPosition({0, -80, 0});

    BasicEnergySourceHelper batteries;
    batteries.Set("BasicEnergySourceInitialEnergyJ", DoubleValue(batteryJ));
    auto battery = batteries.Install(station).Get(0);
    battery->TraceConnectWithoutContext("RemainingEnergy", MakeCallback(&NoteEnergy));
    RissimHelper rissim;
    rissim.SetEnergySource(battery);
    NetDeviceContainer devices = rissim.Install(station.Get(0), users);
    auto first = DynamicCast<RissimNetDevice>(devices.Get(1));
    Simulator::Schedule(Seconds(leaveS), &RissimNetDevice::SetPresent, first, false);
    Simulator::Schedule(Seconds(leaveS + 0.2), &RissimNetDevice::SetPresent, first, true);

    InternetStackHelper internet;
    internet.SetIpv6StackInstall(false);
    internet.InstallAll();
    TrafficControlHelper control;
    if (!disc.empty())
    {
        control.SetRootQueueDisc(disc);
    }
    if (order == "before")
    {
        control.Install(devices);
    }
    Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.0");
    auto interfaces = addresses.Assign(devices);
    if (order == "replace")
    {
        control.Uninstall(devices);
    }
    if (order != "before")
    {
        control.Install(devices);
    }
    auto send = [&](Ptr<Node> user, Ipv4Address to, DataRate offered) {
        InetSocketAddress address(to, 9);
        OnOffHelper source("ns3::UdpSocketFactory", address);
        source.SetConstantRate(offered, 972);
        source.Install(station);
        PacketSinkHelper("ns3::UdpSocketFactory", address).Install(user);
    };
    send(users.Get(0), interfaces.GetAddress(1), rate);
    send(users.Get(1), interfaces.GetAddress(2), DataRate("100kbps"));
    Simulator::Schedule(Seconds(1), [&] {
        auto interface = addresses.Assign(NetDeviceContainer(rissim.AddUser(latecomer.Get(0))));
        send(latecomer.Get(0), interface.GetAddress(0), DataRate("100kbps"));
    });
    FlowMonitorHelper flows;
    Ptr<FlowMonitor> monitor = flows.InstallAll();

    Simulator::Stop(Seconds(2));
    Simulator::Run();

    std::cout.precision(12);
    std::cout << R"({"flows": [)";
    for (const auto& [flow, stats] : monitor->GetFlowStats())
    {
        std::cout << (flow > 1 ? ", " : "") << R"({"bytes": )" << stats.rxBytes
                  << R"(, "last_s": )" << stats.timeLastRxPacket.GetSeconds() << R"(, "delay_s": )"
                  << stats.delaySum.GetSeconds() / std::max(stats.rxPackets, 1U) << "}";
    }
    auto layer = station.Get(0)->GetObject<TrafficControlLayer>();
    Ptr<QueueDisc> root = layer->GetRootQueueDiscOnDevice(devices.Get(0));
    double remainingJ = battery->GetRemainingEnergy();
    std::cout << R"(], "disc_drops": )" << (root ? root->GetStats().nTotalDroppedPackets : 0)
              << R"(, "remaining_j": )" << remainingJ << R"(, "least_j": )" << g_leastJ
              << R"(, "rissim": )" << rissim.GetChannel()->Finish() << "}\n";
    Simulator::Destroy();
    return 0;
}
